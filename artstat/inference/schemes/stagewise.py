"""A p-value for each stage, given the past as observed, and a weighted sum of their normal scores."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, assignment_plan, replay_plan, require_known
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.interchangeable import unknown_readers
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting, make_setting
from artstat.engine.shuffled_cells import CellShuffler
from artstat.engine.streams import stream
from artstat.engine.stretch import Stretch, preceded
from artstat.errors import ArtError, DataError, DesignError
from artstat.inference.best_rank import null_of
from artstat.inference.job import CopySampler, Job, score
from artstat.inference.null import Null
from artstat.inference.progress import progress_bar
from artstat.inference.schemes.base import IMPOSSIBLE, Scheme, SchemeOptions
from artstat.inference.stagewise.bounds import stage_bounds
from artstat.inference.stagewise.combination import Combination, Tails
from artstat.inference.stagewise.excess import INFORMATION_TO_MEASURE_SPREADS, SmallStages
from artstat.inference.stagewise.leads import Leads
from artstat.inference.stagewise.single_rows import row_tails
from artstat.inference.stagewise.stages import LogStage, UntestableStage, stages_of
from artstat.inference.variance_shares import VarianceShares, size_notes
from artstat.model_frame.copies import Copies
from artstat.model_frame.model import Model
from artstat.statistics.auto import SignedAuto, compares_only_means
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.direction import has_direction, with_sign
from artstat.study.checks.order import rely_on_order
from artstat.study.order.uses import cuts_at
from artstat.study.question import Question
from artstat.study.subsets import among, outcomes_of
from artstat.system.settings import one_thread

_SEED_LIMIT = 2**53  # as for a seed that `seed_of` takes from a Generator


class _StageFinding(NamedTuple):
    """A stage's information, and its entry in each field of `Tails`."""

    information: float
    beyond: float
    tied: float
    size: float


_NOT_TESTED = _StageFinding(information=0.0, beyond=0.0, tied=1.0, size=np.inf)


@dataclass(frozen=True)
class Stagewise(Scheme):
    """Redraws one stage at a time. It is valid where Assumption 1 fails, and where the rule is unknown."""

    bounds: np.ndarray
    """The row at which each stage starts, and then the log's length."""
    stages: list[LogStage | UntestableStage] | None
    """None if each row is a stage."""
    shares: VarianceShares
    shift: tuple[float, np.ndarray] | None = None
    """The effect and the treated rows, if it has been `shifted`."""

    name = "stagewise"

    @classmethod
    def plan_for(cls, graph: Graph, targets: Collection[str], alike: tuple[int, ...] | None) -> Plan:
        _refuse_learner_that_reads(graph, targets)
        for rule in graph.rules.values():
            rule.refuse_unless_testable()
        return replay_plan(graph, targets, weighted=True, alike=alike, needs_density=False)

    @classmethod
    def setting_for(cls, plan: Plan, log: Log) -> Setting:
        """A batch that is unfinished can still be shuffled, so the setting is the one for assigning rows."""
        return make_setting(assignment_plan(plan.graph, plan.rules), log)

    @classmethod
    def of(
        cls, plan: Plan, setting: Setting, model: Model, question: Question, options: SchemeOptions
    ) -> Stagewise:
        log = question.log
        # A neutral order is made from the rows' levels, so its stretches are no independent stages.
        asked_for = options.stages if question.in_file_order is None else 1
        bounds = stage_bounds(plan, log, asked_for, may_span_updates=options.left_out is None)
        rely_on_order(question, model.targets, cuts_at(log, bounds, "the stages take them in turn"))
        rules = [question.graph.rules[rule.name] for rule in plan.drawn]
        _refuse_unknown_readers(question, rules)
        _refuse_looking_ahead(question)
        can_be_replayed = all(rule.known for rule in plan.rules) and options.left_out is None
        updates_at_each_row = log.batch_starts is None or len(log.batch_starts) == log.n_rows
        needs_single_rows = updates_at_each_row and not can_be_replayed
        if needs_single_rows and len(bounds) - 1 < log.n_rows:
            require_known(plan.rules, "A stage of several rows that could see each other")

        # A forecast reads a stage's own outcomes only if the null says that its levels didn't change them.
        has_fixed_outcomes = not options.shifts and options.left_out is None
        forecast_groups = _level_groups(plan) if has_fixed_outcomes else None
        with one_thread():
            stages = None if needs_single_rows else stages_of(plan, setting, model, log, bounds)
            in_rows = not needs_single_rows  # a single row's information is in the outcome's units
            shares = VarianceShares(question.graph, log, rules, bounds, forecast_groups, in_rows)
        return cls(plan, setting, model, log, options, bounds, stages, shares)

    def shifted(self, effect: float, treated: np.ndarray) -> Stagewise:
        return replace(self, model=self._model_without(effect, treated), shift=(effect, treated))

    @property
    def _adds_sign(self) -> bool:
        """Whether the statistic is replaced by a signed one, so that stages which disagree cancel."""
        return self.options.alternative == "greater" and has_direction(self.options.statistic, self.model)

    @property
    def _studentizes_means(self) -> bool:
        """Whether the statistic compares the levels' means, and allows for their spreads."""
        statistic = self.options.statistic
        if not statistic.studentized or not self.model.n_levels:
            return False
        return statistic.signed or compares_only_means(self.model)

    @property
    def _follows_leads(self) -> bool:
        """Whether earlier stages may give a direction to a comparison of more than two levels."""
        return self._studentizes_means and self.model.n_compared_levels > 2

    def null(self) -> Combination:
        if self.stages is None:
            information, tails, observed = row_tails(
                self.options.statistic, self.model, self.log, self.plan, self.options.left_out
            )
            small_stages = SmallStages.of(information > 0, [observed]) if self._studentizes_means else None
            answered = np.where(np.isnan(self.model.y), 0.0, 1.0)
        else:
            information, tails, small_stages = self._test_stages(self.stages)
            answered = np.array([stage.answered for stage in self.stages])
        groups = np.array(_level_groups(self.plan))
        variances = self.shares.variances(information, groups, answered)
        seed = self.options.seed
        return Combination.across(self.bounds, variances, tails, seed, self._adds_sign, small_stages)

    def _test_stages(
        self, stages: list[LogStage | UntestableStage]
    ) -> tuple[np.ndarray, Tails, SmallStages | None]:
        """Each stage's information and tails, and the stages that are too small to measure spreads."""
        findings = [_NOT_TESTED] * len(stages)
        is_small = np.zeros(len(stages), dtype=bool)
        in_small_stages = []
        enough_information = INFORMATION_TO_MEASURE_SPREADS * (self.model.n_compared_levels - 1)
        leads = Leads(self.model) if self._follows_leads else None

        with progress_bar(len(stages), "stages", self.options.progress) as advance:
            for place, whole_stage in enumerate(stages):
                stage = self._ready_to_test(whole_stage)
                if stage is not None:
                    findings[place] = self._test_stage(stage, self._statistic_for(stage, leads))
                    is_small[place] = self._studentizes_means and stage.information < enough_information
                    if is_small[place] or leads is not None:
                        observed = stage.observed()
                    if is_small[place]:
                        in_small_stages.append(observed)
                    if leads is not None:
                        leads.add(observed)
                advance(1)
        information, beyond, tied, size = np.array(findings).T

        faults = self._faults()
        if faults and not information.any():
            raise DataError(f"No stage can be tested. Use fewer stages. In the first: {faults[0]}")
        small_stages = SmallStages.of(is_small, in_small_stages) if is_small.any() else None
        return information, Tails(beyond, tied, size), small_stages

    def _ready_to_test(self, stage: LogStage | UntestableStage) -> LogStage | None:
        """The stage under any shift. None if its assignment can tell nothing."""
        if isinstance(stage, UntestableStage):
            return None
        if self.shift is not None:
            effect, treated = self.shift
            stage = stage.shifted(self.model.y, effect, treated)
        return stage if stage.information and stage.outcome_varies() else None

    def _statistic_for(self, stage: LogStage, leads: Leads | None) -> Statistic:
        if self._adds_sign:
            return with_sign(self.options.statistic)
        scores = None if leads is None else leads.scores_for(stage.information)
        return self.options.statistic if scores is None else SignedAuto(scores)

    def _test_stage(self, stage: LogStage, statistic: Statistic) -> _StageFinding:
        try:
            null = self._null_of(stage, statistic)
        except ArtError as error:
            rows = f"rows {stage.start + 1:,} to {stage.stop:,}"
            error.args = (f"In the stage of {rows}, which is tested by itself: {error}",)
            raise
        upper, lower = null.tails()
        return _StageFinding(
            information=stage.information,
            beyond=1 - lower,
            tied=upper + lower - 1,  # ties are in both tails
            size=null.effective_sample_size,
        )

    def _null_of(self, stage: LogStage, statistic: Statistic) -> Null:
        """One stage's null distribution, from a seed of its own."""
        options = self.options
        seed = int(stream(options.seed, "stages", stage.start).integers(_SEED_LIMIT))
        observed = {name: stage.log.assigned(name) for name in stage.model.targets}
        scorer = self._scorer_of(stage, statistic)

        by_cells = _cell_shuffler(stage, scorer)
        if by_cells is not None:
            with one_thread():
                observed_value = score(scorer, by_cells.observed).values[0]
            scores = Job(by_cells, scorer, options.copies, seed, by_cells.block).run(1, progress=False)
            return null_of(scorer, observed_value, scores.values, None, 0.0)

        sampler = stage.sampler
        observed_log_weight = 0.0
        with one_thread():
            as_one_copy = Draws({name: codes[None] for name, codes in observed.items()})
            observed_value = score(scorer, as_one_copy).values[0]
            if isinstance(sampler, Stretch):
                observed_log_weight = sampler.own_log_weight(stream(seed, "noise"))
        if not np.isfinite(observed_log_weight):
            raise DataError(IMPOSSIBLE)

        borrowed = {name: codes[: stage.n_borrowed] for name, codes in observed.items()}
        job = Job(_AfterBorrowedRows(sampler, borrowed), scorer, options.copies, seed, sampler.block)
        scores = job.run(options.n_jobs, progress=False)
        return null_of(scorer, observed_value, scores.values, scores.log_weights, observed_log_weight)

    def _scorer_of(self, stage: LogStage, statistic: Statistic) -> Scorer:
        options = replace(self.options, statistic=statistic)
        borrowed = {}
        for header, target in stage.model.recomputed.items():
            logged = stage.log.numbers(header)[: stage.n_borrowed]
            borrowed[target] = np.nan_to_num(logged, nan=1)
        propensities = functools.partial(_stage_propensities, stage.stretch, borrowed)
        return options.scorer(stage.model, stage.log, propensities)

    def statistic_notes(self) -> list[str]:
        if not self.options.statistic.detrends:
            return []
        if self.stages is None:
            return ["Each row is a stage, so auto compared the levels' outcomes net of a running mean."]
        used = "the best rank of its components"
        if self._adds_sign:
            used = "a signed difference or slope"
        elif self._follows_leads:
            used = f"the contrast that earlier stages suggested or, while they told too little, {used}"
        return [f"In each stage auto used {used}, net of any trend in time within that stage."]

    def notes(self) -> list[str]:
        notes = []
        n_stages = len(self.bounds) - 1
        if n_stages > 1:
            notes.extend(size_notes(self.log))
        faults = self._faults()
        if faults:
            notes.append(
                f"{len(faults)} of the stages can't be tested, and got no weight. In the first: {faults[0]}"
            )
        return notes

    def _faults(self) -> list[DataError]:
        """Why stages that have outcomes can't be tested."""
        faults = []
        for stage in self.stages or ():
            if isinstance(stage, UntestableStage) and stage.fault is not None:
                faults.append(stage.fault)
        return faults


def _cell_shuffler(stage: LogStage, scorer: Scorer) -> CellShuffler | None:
    """What draws a long stage's shuffles as counts, if its statistic tells few of the rows apart."""
    if stage.shuffler is None or stage.n_borrowed or len(stage.shuffler.observed) > 1:
        return None
    (name,) = stage.shuffler.observed
    variable = stage.log.blueprint.variables[name]
    return CellShuffler.of(stage.shuffler, variable.size if variable.levels else 0, scorer.reads)


def _level_groups(plan: Plan) -> tuple[int, ...]:
    """Each level's group. If all levels are compared, they are one group."""
    if plan.alike is not None:
        return plan.alike
    return (0,) * plan.drawn[0].size


def _refuse_learner_that_reads(graph: Graph, targets: Collection[str]) -> None:
    """Its probabilities are known only for the levels that its rows did have."""
    for name, rule in graph.rules.items():
        read = [read.name for read in graph.parents(name) if read.name in targets]
        if read and rule.variable.law == "learner":
            raise DesignError(
                f"The learner of {name!r} reads its own rows' {read[0]!r}, so a stage can't redraw that. "
                'Test the two jointly, with method="natural".'
            )


def _refuse_unknown_readers(question: Question, rules: list[Rule]) -> None:
    for rule in rules:
        readers = unknown_readers(question.graph, question.log, rule.name)
        if readers:
            raise DesignError(
                f"The Logged probabilities of {readers[0]!r} differ from row to row, so they may have "
                f"followed the same row's {rule.name!r}, which therefore can't be redrawn. Declare the "
                f"rule of {readers[0]!r}, or the Batch within which its chances stayed the same."
            )


def _refuse_looking_ahead(question: Question) -> None:
    """Later rows' outcomes and assignments may follow from a stage's own, so its rows can't rest on them."""
    subset = question.subset
    if subset is None or subset.row_wise:
        return
    columns = list(outcomes_of(question.formula, question.log))
    for variable in question.log.blueprint.assigned:
        columns.extend(variable.columns)
    read = among(subset, columns)
    if read:
        raise DataError(
            f"{subset} may compare {read[0]!r} across rows, and a stage can't look at later ones. Use a "
            "condition that each row settles by itself, such as a comparison with a fixed number."
        )


def _stage_propensities(
    stretch: Stretch | None, borrowed: dict[str, np.ndarray], name: str, copies: Copies
) -> np.ndarray:
    """The logged propensities of the `borrowed` rows, and then each copy's own: (copies, rows)."""
    assert stretch is not None  # a stage has one whenever its statistic reads propensities
    n_borrowed = len(borrowed[name])
    own_rows = {target: codes[:, n_borrowed:] for target, codes in copies.items()}
    return preceded(stretch.propensities(name, own_rows), borrowed[name])


@dataclass(frozen=True)
class _AfterBorrowedRows:
    """Puts the earlier rows that a stage's model borrows, as observed, before each of its copies."""

    sampler: CopySampler
    borrowed: dict[str, np.ndarray]

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        drawn = self.sampler.draw(copies, rng)
        values = {name: preceded(codes, self.borrowed[name]) for name, codes in drawn.values.items()}
        return replace(drawn, values=values)
