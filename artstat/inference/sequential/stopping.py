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
from artstat.inference.options import Options, asked
from artstat.inference.question import Study, compared_levels
from artstat.inference.sequential import refusals
from artstat.inference.sequential.looks import DEFAULT_SPENDING, LookRows, Looks, SpendingRule
from artstat.inference.sequential.removal import Look, judged
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.scoring import View, scores_of, views_of
from artstat.statistics.clock import seems_sorted_by
from artstat.statistics.columns import outcome_columns
from artstat.statistics.model import Model, NoOutcomes
from artstat.system.cautions import warn

DEFAULT_SEED = 0
NO_OUTCOMES_YET = "No outcome has arrived yet, so no look was taken."
_OWN = ("looks", "spending", "alpha", "target", "levels", "rng")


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
    shared = {name: x for name, x in locals().items() if name not in _OWN}
    blueprint = graph_of(design).blueprint
    schedule = Looks.checked(looks, spending, alpha, blueprint.n)
    refusals.refuse_beyond(schedule.rows, blueprint.n)
    refusals.refuse_short_batch(blueprint, schedule.rows[-1])
    study, options = asked(**shared, rng=DEFAULT_SEED if rng is None else rng, last_look=schedule.rows[-1])
    return Sequential.of(study, study.targets(target), levels, options, schedule).run()[0]


def plan_for(graph: Graph, targets: Sequence[str], codes: Sequence[int] | None, options: Options) -> Plan:
    """It refuses all that needs weights."""
    refusals.refuse_method(options.method)
    try:
        plan = options.plan(graph, targets, codes)
    except DesignError as error:
        advice = "\nA sequential test has no other method. To look as you go, use effects with anytime=True."
        raise type(error)(f"{error}{advice * ('method=' in str(error))}") from None
    refusals.refuse_weights(plan)
    return plan


@dataclass(frozen=True)
class Sequential:
    """A test that is ready to run."""

    study: Study
    targets: tuple[str, ...]
    levels: tuple[int, ...] | None
    options: Options
    looks: Looks
    plan: Plan
    taped: list[str]
    model: Model | None
    """None until there are outcomes."""
    late: list[Lateness]
    views: list[View]

    @classmethod
    def of(
        cls, study: Study, targets: tuple[str, ...], levels: Any, options: Options, looks: Looks
    ) -> Sequential:
        if study.log.blueprint.n is None:
            study = replace(study, log=study.log.planned_for(looks.rows[-1]))
        codes, log = compared_levels(study.graph, targets, levels), study.log
        plan = plan_for(study.graph, targets, codes, options)
        refusals.refuse_unclear_log(plan, log, looks.rows, study.design.n)
        taped = refusals.quotas_to_tape(plan, log.blueprint, looks.rows, log)
        if (subset := study.subset) is not None and not (subset.row_wise or subset.is_condition):
            raise DataError(
                f"{subset} reads other rows than its own, so it would change as the log grows. Compare with "
                "fixed numbers."
            )
        try:
            model, late = study.model(targets, codes), late_columns(log)
        except NoOutcomes:
            if log.n_rows >= looks.rows[-1]:
                raise
            return cls(study, targets, codes, options, looks, plan, taped, None, [], [])
        # A tape needs no whole batch to compare levels in.
        views = views_of(
            study, replace(plan, alike=None) if taped else plan, model, options, looks.rows, late
        )
        return cls(study, targets, codes, options, looks, plan, taped, model, late, views)

    def taken(self, recorded: Sequence[Look] = ()) -> list[Look]:
        """The looks that the log has reached, up to a rejection."""
        if not self.views:
            return []
        scores = scores_of(self.views, self.plan, self.options, self.looks.rows[-1], self.taped)
        return judged(scores, self.looks, self.options.alternative, recorded)

    def run(self, recorded: Sequence[Look] | None = None) -> tuple[SequentialResult, list[Look]]:
        """An experiment gives the looks that it has `recorded`, and will record the rest."""
        study, options, taken = self.study, self.options, self.taken(recorded or ())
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
        all_levels = study.graph.blueprint.variables[self.targets[0]].levels
        result = SequentialResult.of(
            taken,
            self.looks,
            n_resamples=options.copies,
            seed=options.seed,
            fingerprint=study.design.fingerprint,
            formula=study.formula.text,
            target=list(self.targets),
            levels=None if self.levels is None else [all_levels[code] for code in self.levels],
            held_fixed=[name for name in study.graph.rules if name not in self.targets],
            statistic_name=options.statistic.name,
            alternative=options.alternative,
            n_rows=study.log.n_rows,
            notes=notes + (study.notes(self.model) if self.model else [NO_OUTCOMES_YET]),
        )
        return result, taken

    def _cautions(self) -> Iterator[str]:
        log = self.study.log
        if caution := self.looks.too_few(self.options.copies, self.options.alternative):
            yield caution
        for name in self.targets if len(self.looks.rows) > 1 and not log.is_from_experiment else ():
            if seems_sorted_by(log, log.blueprint.variables[name]):
                yield (
                    f"The rows seem to be sorted by {name!r}. The looks take them to be in the order of "
                    "time, so the result may be wrong. Give order_by a column of times."
                )

    def _on_arrivals(self, taken: list[Look], is_provisional: bool) -> Iterator[str]:
        """For the latest look."""
        log, formula, rows = self.study.log, self.study.formula, taken[-1].rows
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
