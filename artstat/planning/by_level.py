"""What one simulated experiment says of each level of its target."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.data.arrivals import late_columns
from artstat.data.log import Log
from artstat.errors import ArtError, DataError, DesignError, listing
from artstat.estimation.arguments import references_of
from artstat.estimation.findings import Row
from artstat.estimation.metrics import Metric, metrics_of
from artstat.estimation.options import EstimateOptions
from artstat.estimation.procedure import findings_of
from artstat.estimation.scales import HazardRatio
from artstat.inference.corrections import adjusted
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.sequential.leader import can_name_leader, levels_ahead
from artstat.language.variables import Variable
from artstat.model_frame.subset import Subset
from artstat.planning.closures import Closures
from artstat.planning.endings import Ending
from artstat.planning.options import LevelOptions
from artstat.planning.summaries import OF_EACH_LEVEL, level_column
from artstat.planning.truth import TrueEffects, UnknownTruth
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.study.verdicts import trusting_the_log
from artstat.system.cautions import collecting_cautions

NO_ESTIMATE = "estimate"
NO_TRUTH = "truth"
"""The keys of the reasons for which an experiment may lack these."""

_INTERVALS_ALPHA = 0.05  # that of `effects`, by default
_TIE = 1e-12  # two estimates from the same counts may differ in their last bits


@dataclass(frozen=True)
class LevelQuestion:
    """Which levels are compared with which, on what scale and in what direction."""

    target: str
    levels: tuple[Any, ...]
    tested: tuple[int, ...]
    """The codes of the levels that the test compares."""
    reference: int
    metric: Metric
    options: LevelOptions

    @classmethod
    def checked(cls, hypothesis: Hypothesis, options: LevelOptions) -> LevelQuestion:
        """From the user's options, and the hypothesis of any one experiment."""
        variable = _only_target(hypothesis, "by_level=True" if options.by_level else "better=")
        tested = hypothesis.levels or tuple(range(len(variable.levels)))
        if hypothesis.options.statistic.name == "mean_difference":
            tested = hypothesis.model().default_pair

        reference = min(tested)
        if options.reference is not None:
            compared = {variable.name: list(variable.levels)}
            reference = references_of(compared, options.reference, are_policies=False)[variable.name]
        if reference not in tested:
            raise ArtError(
                f"The reference is {variable.levels[reference]!r}, but the test compares only "
                f"{listing(variable.levels[code] for code in tested)}. Choose one of those."
            )
        (metric,) = metrics_of([hypothesis.question], options.scale, None, options.better, None)
        return cls(variable.name, tuple(variable.levels), tested, reference, metric, options)

    @property
    def better(self) -> str:
        """Which outcomes are good: "higher" or "lower", or of survival times "longer" or "shorter"."""
        if self.metric.is_survival:
            return "longer" if self._is_higher_better else "shorter"
        return "higher" if self._is_higher_better else "lower"

    @property
    def _is_higher_better(self) -> bool:
        """Of the outcome itself. A higher time has a lower hazard."""
        if isinstance(self.metric.scale, HazardRatio):
            return self.metric.direction < 0
        return self.metric.direction > 0

    def code_ahead(self, ending: Ending) -> int | None:
        """Return the code of the level that the last look shows as ahead, if any is."""
        if ending.model is None:
            return None
        better = "higher" if self._is_higher_better else "lower"
        (level,) = levels_ahead(ending.hypothesis, [ending.model], better)
        return None if level is None else self.levels.index(level)

    def columns_of(
        self, ending: Ending, truth: TrueEffects, rng: np.random.Generator, reasons: dict[str, str]
    ) -> dict[str, float]:
        """Return an experiment's part of the table. `reasons` gains the first cause of each kind of gap."""
        graph = ending.hypothesis.question.graph
        variable = graph.blueprint.variables[self.target]
        values = {name: np.full(len(self.levels), np.nan) for name in OF_EACH_LEVEL}

        codes = np.concatenate(variable.split(ending.log.assigned(self.target)))
        values["rows"] = np.bincount(codes, minlength=len(self.levels))
        values["share"] = values["rows"] / len(codes)
        closures = Closures.of(graph, ending.log, self.target)
        values["opened"] = closures.opened
        values["dropped"] = closures.dropped

        effects = self._effects(ending, reasons)
        for row in effects:
            values["estimate"][row.policy] = row.answer.shown.value
            values["low"][row.policy], values["high"][row.policy] = row.answer.interval(_INTERVALS_ALPHA)
            try:
                values["truth"][row.policy] = truth.of(row)
            except UnknownTruth as reason:
                reasons.setdefault(NO_TRUTH, str(reason))
        merits = self._merits(ending, effects)
        values["best"] = _one_of_the_highest(merits, rng)
        values["works"] = self._works(ending, effects, merits)

        columns = {"mean_outcome": _mean_outcome(ending)}
        for name, by_level in values.items():
            for level, value in zip(self.levels, by_level, strict=True):
                columns[level_column(name, level)] = float(value)
        return columns

    def _effects(self, ending: Ending, reasons: dict[str, str]) -> list[Row]:
        """Return what `effects` gives on the log at the stop, for each level that has an estimate.

        It refuses some logs until their late outcomes are in. To leave those out would keep only the
        experiments that ran on, so they wait, as a user would. A survival time is censored, and isn't late.
        """
        whole = ending.hypothesis.question
        logs = [ending.log]
        if ending.whole_model.survival is None and late_columns(whole.log):
            logs.append(whole.log.first(ending.log.n_rows))
        for log in logs:
            try:
                return self._effects_in(log, whole)
            except (DataError, DesignError) as refusal:
                reason = str(refusal)
        reasons.setdefault(NO_ESTIMATE, reason)
        return []

    def _effects_in(self, log: Log, whole: Question) -> list[Row]:
        """`log` has the first rows of the `whole` one."""
        # The design's rules ran for the whole size, however early it stopped.
        log = log.planned_for(whole.log.planned_n)
        subset = whole.subset
        if subset is not None and subset.is_condition:
            subset = Subset.read(subset.text, log, whole.caller)
        elif subset is not None:
            subset = replace(subset, rows=subset.rows[: log.n_rows])
        question = replace(whole, study=Study(whole.design, log), subset=subset, verdicts={})
        options = EstimateOptions(
            are_means=False,
            target=self.target,
            reference=self.levels[self.reference],
            scale=self.options.scale,
            better=self.options.better,
        )
        with collecting_cautions(), trusting_the_log():
            (found,) = findings_of([question], options)
        return [row for row in found.rows if not math.isnan(row.answer.shown.value)]

    def _merits(self, ending: Ending, effects: list[Row]) -> np.ndarray:
        """Return how much better than the reference each level seems, or NaN.

        With no estimate at all, as for ranks, the level that a look would show as ahead is the best.
        If none is ahead, as when there are no events, they tie.
        """
        merits = np.full(len(self.levels), np.nan)
        if effects:
            merits[self.reference] = 0.0
            for row in effects:
                gain = row.answer.shown.value - row.metric.scale.no_effect
                merits[row.policy] = row.metric.direction * gain
            return merits
        if can_name_leader(ending.hypothesis, ending.whole_model):
            merits[list(self.tested)] = 0.0
        ahead = self.code_ahead(ending)
        if ahead is not None:
            merits[ahead] = 1.0
        return merits

    def _works(self, ending: Ending, effects: list[Row], merits: np.ndarray) -> np.ndarray:
        """Return 1 for each level that is found to beat the reference, 0 if it isn't, and NaN if untested.

        A test of two levels is itself that comparison. Among more, Holm's correction keeps the chance of
        any false claim at one look within that look's own error, and those errors add up to alpha.
        """
        rivals = [code for code in self.tested if code != self.reference]
        is_shown = merits > merits[self.reference]
        if len(rivals) > 1:
            pvalues = np.ones(len(self.levels))
            for row in effects:
                pvalues[row.policy] = np.nan_to_num(row.answer.pvalue, nan=1.0)
            # The estimates' p-values are two-sided, where a one-sided test spends all its error on one side.
            limit = ending.own_error * (2 if ending.hypothesis.options.is_one_sided else 1)
            is_shown[rivals] &= adjusted(pvalues[rivals], "holm") <= limit
        works = np.full(len(self.levels), np.nan)
        works[rivals] = is_shown[rivals] & ending.rejected
        return works


def _only_target(hypothesis: Hypothesis, option: str) -> Variable:
    """Return the target, if it is one variable with levels to compare."""
    variable = hypothesis.question.graph.blueprint.variables[hypothesis.targets[0]]
    if len(hypothesis.targets) > 1:
        raise ArtError(f"{option} is for one target; got {listing(hypothesis.targets)}. Name one in target=.")
    if len(variable.levels) < 2:
        raise ArtError(f"{variable.name!r} has no levels to compare. Leave {option} out.")
    return variable


def _one_of_the_highest(merits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return 1 for the level with the most merit and 0 for the others. A tie is broken at random."""
    is_picked = np.zeros(len(merits))
    if not np.isnan(merits).all():
        tied = np.flatnonzero(np.isclose(merits, np.nanmax(merits), rtol=_TIE, atol=0))
        is_picked[rng.choice(tied)] = 1
    return is_picked


def _mean_outcome(ending: Ending) -> float:
    """Return the mean of the left side over the rows that were assigned, with the outcomes still to come."""
    model = ending.whole_model
    arguments = model.scored
    if model.survival is not None:
        return math.nan
    if arguments is not None:  # ranks have a fixed mean, so it is that of what they rank
        question = ending.hypothesis.question
        unranked = replace(question, formula=replace(question.formula, response=arguments["x"]))
        try:
            model = unranked.model(ending.hypothesis.targets)
        except DataError:  # ordered words have ranks, and no mean
            return math.nan
    outcomes = model.y.reshape(model.parts, -1)[:, : ending.log.n_rows]
    known = outcomes[~np.isnan(outcomes)]
    return float(known.mean()) if known.size else math.nan
