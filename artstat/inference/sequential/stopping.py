"""`sequential_test`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.data.arrivals import Lateness, late_columns
from artstat.data.log import VISIBILITY_SUFFIX
from artstat.engine.streams import Seed
from artstat.errors import DataError, DesignError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.sequential import refusals
from artstat.inference.sequential.looks import DEFAULT_SPENDING, LookRows, Looks, SpendingRule
from artstat.inference.sequential.removal import Look, judged
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.scoring import View, scores_of, views_of
from artstat.statistics.clock import seems_sorted_by
from artstat.statistics.columns import outcome_columns
from artstat.statistics.model import Model, NoOutcomes
from artstat.study.reading import read_question
from artstat.system.cautions import warn

DEFAULT_SEED = 0
NO_OUTCOMES_YET = "No outcome has arrived yet, so no look was taken."


def sequential_test(
    formula: str,
    data: Any,
    design: Design,
    *,
    looks: LookRows,
    spending: SpendingRule = DEFAULT_SPENDING,
    alpha: float = 0.05,
    target: Any = None,
    statistic: Any = "f",
    n_resamples: int = 9999,
    alternative: str = "greater",
    method: str = "natural",
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SequentialResult:
    """The randomization test at planned looks, which may stop at any of them and stays exact.

    Fix all arguments beforehand, and call it again as the log grows: it repeats its earlier looks. A look
    sees only the outcomes that had arrived by then.

    Parameters
    ----------
    formula, data, design
        As in `randomization_test`.
    looks
        The number of rows at each look. If the design declares n, shares of that will also do, or a count of
        evenly spaced looks.
    spending
        "obrien_fleming", which saves most of `alpha` for the end; "pocock", which stops sooner and has less
        power; or your own: the error spent by each look, or a function that gives it from the share of the
        last look's rows. It ends at `alpha`, or at 1 if it is a share of that.
    alpha
        The chance of a false rejection, at all looks together.
    method
        It can only be "natural".
    rng
        The seed, which must be the same in every call. It is 0 by default.
    target, statistic, n_resamples, alternative, levels, subset, propensity, order_by, n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    SequentialResult
        It has `.decision`, `.rejected`, `.stopped_at`, `.next_look` and `.pvalue`, which is None while the
        test goes on. `.tidy()` has a row for each look that was taken.

    Examples
    --------
    >>> design = art.example("big_stick")
    >>> log = art.simulate(design, art.responses.normal_means([0, 2]), 100, rng=1)
    >>> result = art.sequential_test("y ~ arm", log, design, looks=[100, 200])
    >>> result.decision, result.stopped_at
    ('reject', 100)
    """
    schedule = checked_schedule(graph_of(design), looks, spending, alpha)
    seed = DEFAULT_SEED if rng is None else rng
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress)
    question = read_question(
        formula, data, design, order_by, subset=subset, allows_peeking=True, planned_n=schedule.rows[-1]
    )
    question = question.for_statistic(options.statistic, propensity)
    hypothesis = Hypothesis.of(question, target, levels, options)
    result, _ = Sequential.of(hypothesis, schedule).run()
    return result


def checked_schedule(graph: Graph, looks: LookRows, spending: SpendingRule, alpha: float) -> Looks:
    blueprint = graph.blueprint
    schedule = Looks.checked(looks, spending, alpha, blueprint.n)
    refusals.refuse_beyond(schedule.rows, blueprint.n)
    refusals.refuse_short_batch(blueprint, schedule.rows[-1])
    return schedule


def plan_for(graph: Graph, targets: Sequence[str], codes: Sequence[int] | None, options: Options) -> Plan:
    """It refuses all that needs weights."""
    refusals.refuse_method(options.method)
    try:
        plan = options.plan(graph, targets, codes)
    except DesignError as error:
        advice = "\nA sequential test has no other method. To look as you go, use effects with anytime=True."
        raise type(error)(f"{error}{advice}") from None
    refusals.refuse_weights(plan)
    return plan


@dataclass(frozen=True)
class Sequential:
    """A test at planned looks, ready to run."""

    hypothesis: Hypothesis
    looks: Looks
    plan: Plan
    taped: list[str]
    model: Model | None
    """None until there are outcomes."""
    late: list[Lateness]
    views: list[View]

    @classmethod
    def of(cls, hypothesis: Hypothesis, looks: Looks) -> Sequential:
        question = hypothesis.question
        if question.log.blueprint.n is None:
            question = replace(question, study=question.study.planned_for(looks.rows[-1]))
            hypothesis = replace(hypothesis, question=question)
        log = question.log
        options = hypothesis.options
        plan = plan_for(question.graph, hypothesis.targets, hypothesis.levels, options)
        refusals.refuse_unclear_log(plan, log, looks.rows, question.design.n)
        taped = refusals.quotas_to_tape(plan, log.blueprint, looks.rows, log)
        if (subset := question.subset) is not None and not (subset.row_wise or subset.is_condition):
            raise DataError(
                f"{subset} reads other rows than its own, so it would change as the log grows. Compare with "
                "fixed numbers."
            )
        try:
            model, late = hypothesis.model(), late_columns(log)
        except NoOutcomes:
            if log.n_rows >= looks.rows[-1]:
                raise
            return cls(hypothesis, looks, plan, taped, None, [], [])
        # A tape needs no whole batch to compare levels in.
        views = views_of(
            question, replace(plan, alike=None) if taped else plan, model, options, looks.rows, late
        )
        return cls(hypothesis, looks, plan, taped, model, late, views)

    def taken(self, recorded: Sequence[Look] = ()) -> list[Look]:
        """The looks that the log has reached, up to a rejection."""
        if not self.views:
            return []
        scores = scores_of(self.views, self.plan, self.hypothesis.options, self.looks.rows[-1], self.taped)
        return judged(scores, self.looks, self.hypothesis.options.alternative, recorded)

    def run(self, recorded: Sequence[Look] | None = None) -> tuple[SequentialResult, list[Look]]:
        """An experiment gives the looks that it has `recorded`, and will record the rest."""
        options = self.hypothesis.options
        checked = self.hypothesis.check(self.model) if self.model else []
        taken = self.taken(recorded or ())
        if len(taken) == len(self.looks.rows) and not any(look.outcomes for look in taken):
            raise DataError(f"No look could be scored, so there is no test. {self.views[-1].obstacle}")
        cautions = list(self._cautions())
        for caution in cautions:
            warn(caution)
        seen = self.views[len(taken) - 1] if taken else None
        notes = [*cautions, *options.notes, *(self._on_arrivals(taken, recorded is None) if taken else ())]
        notes += (
            f"The look at {view.log.n_rows:,} rows was passed over, and spent nothing. {view.obstacle}"
            for view in self.views[: len(taken)]
            if view.obstacle
        )
        notes += seen.scorer.notes(seen.log) if seen and seen.scorer else []
        notes += [*checked, *self.hypothesis.notes(self.model)] if self.model else [NO_OUTCOMES_YET]
        fields = self.hypothesis.result_fields()
        result = SequentialResult.of(taken, self.looks, n_resamples=options.copies, notes=notes, **fields)
        return result, taken

    def _cautions(self) -> Iterator[str]:
        log = self.hypothesis.question.log
        if caution := self.looks.too_few(self.hypothesis.options.copies, self.hypothesis.options.alternative):
            yield caution
        for name in (
            self.hypothesis.targets if len(self.looks.rows) > 1 and not log.is_from_experiment else ()
        ):
            if seems_sorted_by(log, log.blueprint.variables[name]):
                yield (
                    f"The rows seem to be sorted by {name!r}. The looks take them to be in the order of "
                    "time, so the result may be wrong. Give order_by a column of times."
                )

    def _on_arrivals(self, taken: list[Look], is_provisional: bool) -> Iterator[str]:
        """For the latest look."""
        log, formula, rows = self.hypothesis.question.log, self.hypothesis.question.formula, taken[-1].rows
        goes_on = not taken[-1].rejected and rows < self.looks.rows[-1]
        late = {column.header: column.due[:rows] for column in self.late}
        for name in filter(log.table.find, outcome_columns(formula, log)):
            missing = log.values(name, np.zeros(log.n_rows, dtype=bool)).isna().to_numpy()[:rows]
            if (due := late.get(log.table.require(name))) is None:
                if late or (goes_on and missing.any()):
                    yield (
                        f"Nothing says when each {name!r} arrived, so every look sees all that the log has. "
                        f"That is wrong if some come late: then give the column {name}{VISIBILITY_SUFFIX}."
                    )
                continue
            if (unseen := ~missing & ~(due <= rows)).any():
                yield (
                    f"{unseen.sum():,} values of {name!r} hadn't arrived by the look at {rows:,} rows, which "
                    "left them out."
                    + " An empty time of arrival counts as later."
                    * bool(np.isnan(due[unseen]).any())
                )
            if is_provisional and rows == log.n_rows and (missing & ~(due > rows)).any():
                yield (
                    f"Some values of {name!r} are still missing. Any that arrive before the next row belong "
                    "to this look, so take it only when you will wait for no more."
                )
