"""A p-value for each stage, given the past as observed, and a weighted sum of their normal scores."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, assignment_plan, replay_plan, require_known
from artstat.data.log import Log
from artstat.data.logged import refuse_untestable
from artstat.engine.interchangeable import unknown_readers
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.stretch import Stretch, preceded
from artstat.errors import ArtError, DataError, DesignError
from artstat.inference.best_rank import null_of
from artstat.inference.job import Job, Source, progress_bar, score
from artstat.inference.null import Null
from artstat.inference.schemes.base import IMPOSSIBLE, Effort, Scheme
from artstat.inference.spending import Spending, size_notes
from artstat.inference.stagewise.bounds import stage_bounds
from artstat.inference.stagewise.combination import Combination, Tails
from artstat.inference.stagewise.parts import Part, stage_parts
from artstat.inference.stagewise.single_rows import row_tails
from artstat.statistics.copies import Copies
from artstat.statistics.direction import Direction, has_direction
from artstat.statistics.model import Model
from artstat.study.question import Question
from artstat.study.subsets import among, outcomes_of
from artstat.system.settings import one_thread


@dataclass(frozen=True)
class Stagewise(Scheme):
    """It is valid where Assumption 1 fails, and where the rule is unknown."""

    bounds: np.ndarray
    parts: list[Part] | None
    """None if each row is a stage."""
    spending: Spending
    shift: tuple[float, np.ndarray] | None = None

    name = "stagewise"

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        refuse_untestable(graph.blueprint)
        return replay_plan(graph, targets, weighted=True, alike=alike, needs_density=False)

    @classmethod
    def setting_for(cls, plan: Plan, log: Log) -> Setting:
        """A batch that is unfinished can still be shuffled."""
        return make_setting(assignment_plan(plan.graph, plan.rules), log)

    @classmethod
    def of(cls, plan: Plan, setting: Setting, model: Model, question: Question, effort: Effort) -> Stagewise:
        log, graph = question.log, question.graph
        bounds, rules = stage_bounds(plan, log, effort.stages), [graph.rules[x.name] for x in plan.drawn]
        for rule in rules:
            if readers := unknown_readers(graph, log, rule.name):
                raise DesignError(
                    f"The Logged probabilities of {readers[0]!r} differ from row to row, so they may have "
                    f"followed the same row's {rule.name!r}, which therefore can't be redrawn. Declare the "
                    f"rule of {readers[0]!r}, or the Batch within which its chances stayed the same."
                )
        _refuse_looking_ahead(question)
        by_rows = log.batch_starts is None and not all(rule.known for rule in plan.rules)
        if by_rows and len(bounds) <= log.n_rows:
            require_known(plan.rules, "A stage of several rows that could see each other")
        # An interval's weights serve every effect, so they can't read the current outcomes.
        seen = None if effort.shifts else plan.alike or (0,) * rules[0].size
        with one_thread():
            parts = None if by_rows else list(stage_parts(plan, setting, model, log, bounds))
            spending = Spending(graph, log, rules, bounds, seen)
        return cls(plan, setting, model, log, effort, bounds, parts, spending)

    def shifted(self, effect: float, treated: np.ndarray) -> Stagewise:
        model = self.model.with_response(self.model.y - effect * treated)
        return replace(self, model=model, shift=(effect, treated))

    @property
    def _doubled(self) -> bool:
        return self.effort.alternative == "greater" and has_direction(self.effort.statistic, self.model)

    def null(self) -> Combination:
        if self.parts is None:
            information, tails = row_tails(self.effort.statistic, self.model, self.log, self.plan.graph)
            answered = 1.0 * ~np.isnan(self.model.y)
        else:
            found = np.tile([0.0, 0.0, 1.0, np.inf], (len(self.parts), 1))
            with progress_bar(len(found), "stages", self.effort.progress) as advance:
                for row, part in zip(found, map(self._shifted, self.parts), strict=True):
                    if part.model is not None and part.information and _varies(part):
                        with _naming(part):
                            upper, lower = (null := self._null_of(part)).tails()
                        row[:] = part.information, 1 - lower, upper + lower - 1, null.effective_sample_size
                    advance(1)
            information, tails = found[:, 0], Tails(*found.T[1:])
            answered = np.array([part.answered for part in self.parts])
            if not information.any() and (faults := self._faults()):
                raise DataError(f"No stage can be tested. Use fewer stages. In the first: {faults[0]}")
        groups = np.array(self.plan.alike or (0,) * self.plan.drawn[0].size)
        variances = self.spending.variances(
            information, groups, answered, answered.cumsum() / self.bounds[1:]
        )
        return Combination.across(self.bounds, variances, tails, self.effort.seed, self._doubled)

    def _shifted(self, part: Part) -> Part:
        return part if self.shift is None else part.shifted(self.model.y, *self.shift)

    def _null_of(self, part: Part) -> Null:
        (model, log, source), effort = (part.model, part.log, part.shuffler or part.stretch), self.effort
        assert model is not None and log is not None and source is not None
        seed, earlier = (
            int(stream(effort.seed, "stages", part.start).integers(2**53)),
            part.start - log.first_row,
        )
        observed = {name: log.assigned(name) for name in model.targets}
        padded = _AfterEarlierRows(source, {name: values[:earlier] for name, values in observed.items()})
        effort = replace(effort, statistic=Direction(effort.statistic)) if self._doubled else effort
        logged = {
            name: np.nan_to_num(log.numbers(x)[:earlier], nan=1) for x, name in model.recomputed.items()
        }
        scorer = effort.scorer(model, log, functools.partial(_propensities, part.stretch, logged))  # type: ignore[arg-type]
        with one_thread():
            (value,), _ = score(scorer, Draws({name: values[None] for name, values in observed.items()}))
            own_log = source.own_log_weight(stream(seed, "noise")) if isinstance(source, Stretch) else 0.0
        if not np.isfinite(own_log):
            raise DataError(IMPOSSIBLE)
        job = Job(padded, scorer, effort.copies, seed, source.block)
        return null_of(scorer, value, *job.run(effort.n_jobs, False), own_log)

    def statistic_notes(self) -> list[str]:
        if not self.effort.statistic.detrends:
            return []
        if self.parts is None:
            return ["Each row is a stage, so auto compared the levels' outcomes net of a running mean."]
        used = "a signed difference or slope" if self._doubled else "the best rank of its components"
        return [f"In each stage auto used {used}, net of any trend in time within that stage."]

    def _faults(self) -> list[DataError]:
        return [part.fault for part in self.parts or () if part.fault]

    def notes(self) -> list[str]:
        notes = size_notes(self.log) if len(self.bounds) > 2 else []
        if faults := self._faults():
            notes.append(
                f"{len(faults)} of the stages can't be tested, and got no weight. In the first: {faults[0]}"
            )
        return notes


def _refuse_looking_ahead(question: Question) -> None:
    """Later rows' outcomes and assignments may follow from a stage's own, so its rows can't rest on them."""
    subset, assigned = (
        question.subset,
        [x for variable in question.log.blueprint.assigned for x in variable.columns],
    )
    if (
        subset
        and not subset.row_wise
        and (read := among(subset, [*outcomes_of(question.formula, question.log), *assigned]))
    ):
        raise DataError(
            f"{subset} may compare {read[0]!r} across rows, and a stage can't look at later ones. Use a "
            "condition that each row settles by itself, such as a comparison with a fixed number."
        )


@contextlib.contextmanager
def _naming(part: Part) -> Iterator[None]:
    try:
        yield
    except ArtError as error:
        rows = f"rows {part.start + 1:,} to {part.stop:,}"
        error.args = (f"In the stage of {rows}, which is tested by itself: {error}",)
        raise


def _varies(part: Part) -> bool:
    assert part.model is not None and part.log is not None
    model = part.model
    own = (np.arange(model.n_rows) % model.n_log_rows >= part.start - part.log.first_row) & model.used
    return bool(own.any() and np.ptp(model.y[own]))


def _propensities(stretch: Stretch, earlier: dict[str, np.ndarray], name: str, copies: Copies) -> np.ndarray:
    own = {other: drawn[:, len(earlier[name]) :] for other, drawn in copies.items()}
    return preceded(stretch.propensities(name, own), earlier[name])


@dataclass(frozen=True)
class _AfterEarlierRows:
    source: Source
    earlier: dict[str, np.ndarray]

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        drawn = self.source.draw(copies, rng)
        return replace(
            drawn, values={name: preceded(x, self.earlier[name]) for name, x in drawn.values.items()}
        )
