"""One design, response, size and test: its experiments, in groups that can run anywhere in any order."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.engine.responding import ResponseModel
from artstat.engine.samplers.choice import repays_compiling
from artstat.engine.simulated_rows import covariate_table
from artstat.engine.simulation import Simulation
from artstat.engine.streams import stream
from artstat.errors import ArtError, fraction, whole_number
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.method_choice import AUTO
from artstat.inference.options import Options
from artstat.inference.randomization import Test
from artstat.inference.sequential.look_points import ROWS
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import with_whole_replay
from artstat.inference.settings import Settings
from artstat.language.custom import can_move
from artstat.model_frame.columns import read_formula
from artstat.model_frame.subset import Subset
from artstat.native.machine import often_repeated
from artstat.planning.by_level import LevelQuestion
from artstat.planning.endings import Ending, ending_of_looks, ending_of_one_test, without_late_outcomes
from artstat.planning.event_times import EventTimes
from artstat.planning.linear_predictor import caller_names_in
from artstat.planning.options import LevelOptions, PowerOptions
from artstat.planning.schedules import checked_looks, refuse_unreal_follow_up, with_spending_of_version_2
from artstat.planning.summaries import Columns
from artstat.planning.truth import TrueEffects
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.system.settings import one_thread

# These four fix the draws. To change one changes every seeded power, and no earlier checkpoint would resume.
_FEWEST_GROUPS = 8  # aimed at, so that even a small study can be shared among workers
_LARGEST_GROUP = 64  # experiments; an interrupted group is lost whole
_MOST_ROWS_AT_ONCE = 2**22  # in a group, whose columns then take 32 MiB each
_SEED_LIMIT = 2**53  # a double holds every smaller whole number exactly


@dataclass(frozen=True)
class Tally:
    """What a group of experiments gave. A checkpoint stores it under its fields' names."""

    experiments: Columns
    """Their rows of the table of experiments."""
    events: dict[str, int]
    """Counts of the simulated rows that the user should hear of, by their description."""
    reasons: dict[str, str] = field(default_factory=dict)
    """Why an experiment had no estimate, or no true effect, in the first that had none."""


@dataclass(frozen=True)
class Scenario:
    """All that one estimate of power depends on. Each group of its experiments has its own random streams."""

    formula: str
    design: Design
    response: Any
    n: int
    covariates: Any
    target: Any
    levels: Any
    subset: Any
    alpha: float
    n_experiments: int
    keep_pvalues: bool
    settings: Settings
    test_options: Options
    looks: Looks | None
    caller: Mapping[str, Any]
    """The user's own functions and constants that the formula or the subset may name."""
    level_options: LevelOptions
    level_question: LevelQuestion | None = None
    """With `by_level` or `better`, once it is `prepared`."""
    last_look_waits: bool = True
    """Whether it waits for late outcomes, which it didn't up to version 2 of a checkpoint."""
    takes_rows_for_time: bool = False
    """Whether trends and folds follow the rows' order where the design reads none, as in version 1."""

    @classmethod
    def checked(
        cls, formula: str, design: Design, response: Any, n: int, options: PowerOptions, seed: int
    ) -> Scenario:
        """Check a user's arguments, and return their scenario."""
        if response is None:
            raise ArtError("Power needs a response: one of artstat.responses, or a function (rows, rng).")
        blueprint = graph_of(design).blueprint
        n_experiments = whole_number(options.n_experiments, "n_experiments")
        test_options = Options.checked(
            statistic=options.statistic,
            n_resamples=options.n_resamples,
            alternative=options.alternative,
            method=options.method,
            rng=seed,
            stages=options.stages,
        )
        n = whole_number(n, "n")
        covariates = options.covariates
        if covariates is not None and not callable(covariates):
            covariates = covariate_table(covariates, blueprint)
        alpha = fraction(options.alpha, "alpha")
        looks = checked_looks(options, n, blueprint, test_options)

        code = formula
        if isinstance(options.subset, str):
            code = f"{formula} + {options.subset}"
        return cls(
            formula=formula,
            design=design,
            response=response,
            n=n,
            covariates=covariates,
            target=options.target,
            levels=options.levels,
            subset=options.subset,
            alpha=alpha,
            n_experiments=n_experiments,
            keep_pvalues=bool(options.keep_pvalues),
            settings=Settings(options.statistic, options.alternative, options.method),
            test_options=replace(test_options, repeats=n_experiments),
            looks=looks,
            caller=caller_names_in(code),
            level_options=options.of_levels,
        )

    @property
    def seed(self) -> int:
        return self.test_options.seed

    @property
    def n_groups(self) -> int:
        return _divide_rounding_up(self.n_experiments, self._full_group_size)

    def group_size(self, group: int) -> int:
        """Return the number of experiments in a group. Only the last may be short."""
        remaining = self.n_experiments - group * self._full_group_size
        return min(self._full_group_size, remaining)

    @property
    def _full_group_size(self) -> int:
        """This fixes the draws, so it rests on the scenario alone and never on the number of workers."""
        if callable(self.covariates):
            return 1  # a group shares its covariates, which would understate the error
        even_split = _divide_rounding_up(self.n_experiments, _FEWEST_GROUPS)
        fits_in_memory = _MOST_ROWS_AT_ONCE // self.n
        return max(1, min(even_split, _LARGEST_GROUP, fits_in_memory))

    def run(self, group: int) -> Tally:
        """Simulate and test one group of experiments."""
        experiments: Columns = {}
        reasons: dict[str, str] = {}
        is_large = repays_compiling(self.n, self.test_options.copies, self.n_experiments)
        with one_thread(), often_repeated(is_large):
            simulation = self.simulate(group)
            for experiment, hypothesis in enumerate(self.hypotheses(simulation, group)):
                ending = self._ending(hypothesis)
                row = {"rejected": ending.rejected, **ending.columns}
                if self.keep_pvalues:
                    row["pvalue"] = ending.pvalue
                if self.level_options.by_level:
                    row |= self._columns_of_levels(ending, simulation, (group, experiment), reasons)
                elif self.level_question is not None:
                    row["ahead"] = self.level_question.code_ahead(ending) if ending.rejected else None
                for name, value in row.items():
                    experiments.setdefault(name, []).append(value)
        return Tally(experiments, dict(simulation.events), reasons)

    def _ending(self, hypothesis: Hypothesis) -> Ending:
        start = self._start_time(hypothesis)
        if self.looks is None:
            return ending_of_one_test(hypothesis, self.alpha, self.keep_pvalues, start)
        if not self.last_look_waits:
            hypothesis = without_late_outcomes(hypothesis)
        return ending_of_looks(hypothesis, self.looks, self.keep_pvalues, start)

    def _start_time(self, hypothesis: Hypothesis) -> float:
        """Return when an experiment began: at 0 if rows come at the Time's rate, else at the first entry."""
        clock = hypothesis.question.log.clock
        if clock is None:
            return 0.0
        rate = clock.variable.settings.get("rate")
        first_entry = float(clock.entries[0])
        return 0.0 if rate is not None and first_entry == 1 / rate else first_entry

    def _columns_of_levels(
        self, ending: Ending, simulation: Simulation, place: tuple[int, int], reasons: dict[str, str]
    ) -> dict[str, float]:
        """`place` is the experiment's group, and its number in that."""
        assert self.level_question is not None
        question = ending.hypothesis.question
        truth = TrueEffects(
            question=question,
            model=ending.whole_model,
            target=question.graph.blueprint.variables[self.level_question.target],
            response=self.response,
            given=simulation.given,
            answered=simulation.answered,
            new_rng=functools.partial(stream, self.seed, "truth", *place),
        )
        columns = self.level_question.columns_of(ending, truth, stream(self.seed, "ties", *place), reasons)
        if not isinstance(self.response, ResponseModel) and self._full_group_size > 1:
            columns["block"] = place[0]
        return columns

    def simulate(self, group: int) -> Simulation:
        """Run a group's experiments to their full size."""
        rng = stream(self.seed, "experiments", group)
        graph = graph_of(self.design)
        return Simulation(graph, self.response, self.n, self.covariates, self.group_size(group), rng)

    def hypotheses(self, simulation: Simulation, group: int) -> Iterator[Hypothesis]:
        """Yield the hypothesis of each simulated experiment, with a seed of its own for its copies."""
        seeds = stream(self.seed, "tests", group).integers(_SEED_LIMIT, size=simulation.experiments)
        formula = None
        for experiment, seed in enumerate(seeds.tolist()):
            log = simulation.log(experiment)
            if self.takes_rows_for_time:
                log = log.as_assigned()
            if self.looks is not None and self.looks.clock != ROWS and self.design.n is None:
                log = log.planned_for(self.n)  # such looks don't say how many rows are planned
            if formula is None:  # all the logs have the same columns, so one reading serves
                formula = read_formula(self.formula, log)
            subset = None
            if self.subset is not None:
                subset = Subset.read(self.subset, log, self.caller)
            question = Question(Study(self.design, log), formula, self.caller, subset)
            options = replace(self.test_options, seed=seed)
            if self.looks is not None:
                options = with_whole_replay(options, question, self.target)
            yield Hypothesis.of(question, self.target, self.levels, options)

    def _first_hypothesis(self) -> Hypothesis:
        one_experiment = replace(self, n_experiments=1).simulate(0)
        return next(self.hypotheses(one_experiment, 0))

    def in_version_1(self, recorded_statistic: str) -> Scenario:
        """Return it with the test that the same call meant to a checkpoint of version 1."""
        old = self.settings.in_version_1(recorded_statistic)
        options = self.test_options
        options = Options.checked(
            old.statistic, options.copies, old.alternative, old.method, options.seed, stages=options.stages
        )
        options = replace(options, repeats=self.n_experiments, notes=(), narrows_null=False)
        return replace(self, test_options=options, takes_rows_for_time=True)

    def in_version_2(self) -> Scenario:
        """Return it with the looks that the same call meant to a checkpoint of version 1 or 2."""
        if self.looks is None:
            return self
        return replace(self, looks=with_spending_of_version_2(self.looks), last_look_waits=False)

    def in_version_3(self) -> Scenario:
        """Return it with the copies that the same call had in a checkpoint of version 3 or earlier."""
        return replace(self, test_options=replace(self.test_options, draws_as_in_version_3=True))

    def as_candidate(self) -> Scenario:
        """Return it as a search tries it: for its power alone, once the other options are checked."""
        if not self.level_options.are_given:
            return self
        self.prepared()
        return replace(self, level_options=LevelOptions())

    def prepared(self) -> Scenario:
        """Return it with all that one experiment settles for the rest, such as what "auto" comes to."""
        options = self.test_options
        asked = self.level_options
        is_survival = isinstance(self.response, EventTimes)
        if options.method != AUTO and not is_survival and not asked.are_given:
            return self
        scenario = self
        with one_thread():
            first = self._first_hypothesis()
            if is_survival:
                refuse_unreal_follow_up(self.response, first, self.looks)
            if asked.are_given:
                scenario = replace(scenario, level_question=LevelQuestion.checked(first, asked))
        if options.method != AUTO:
            return scenario
        chosen = replace(options, method=first.options.method, notes=first.options.notes)
        return replace(scenario, test_options=chosen)

    def movable(self) -> bool:
        """Return whether it can run in another thread or process."""
        custom_functions = graph_of(self.design).blueprint.functions
        spending = None if self.looks is None or self.looks.by_time is None else self.looks.by_time.rule
        if not can_move(self.response, self.covariates, spending, *custom_functions):
            return False
        return Test.of(self._first_hypothesis()).scheme.scorer.movable


def _divide_rounding_up(total: int, divisor: int) -> int:
    return (total + divisor - 1) // divisor
