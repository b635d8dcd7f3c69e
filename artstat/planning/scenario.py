"""One design, response, size and test: its experiments, in groups that can run anywhere in any order."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.engine.samplers.plain import Draws
from artstat.engine.simulated_rows import covariate_table
from artstat.engine.simulation import ResponseModel, Simulation
from artstat.engine.streams import stream
from artstat.errors import ArtError, fraction, whole_number
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import score
from artstat.inference.method_choice import AUTO
from artstat.inference.options import Options
from artstat.inference.randomization import Test
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential, with_whole_replay
from artstat.inference.sequential.refusals import refuse_method
from artstat.inference.sequential.spending import DEFAULT_SPENDING
from artstat.inference.settings import Settings
from artstat.language.custom import can_move
from artstat.model_frame.columns import read_formula
from artstat.model_frame.subset import Subset
from artstat.planning.linear_predictor import caller_names_in
from artstat.planning.options import PowerOptions
from artstat.statistics.base import described
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.system.settings import one_thread

# These four fix the draws. To change one changes every seeded power, and no earlier checkpoint would resume.
_FEWEST_GROUPS = 8  # aimed at, so that even a small study can be shared among workers
_LARGEST_GROUP = 64  # experiments; an interrupted group is lost whole
_MOST_ROWS_AT_ONCE = 2**22  # in a group, whose columns then take 32 MiB each
_SEED_LIMIT = 2**53  # a double holds every smaller whole number exactly

_STATISTICS_IN_IDENTITY = 3
"""A checkpoint knows the statistic by its observed values in this many experiments."""


@dataclass(frozen=True)
class Tally:
    """What a group of experiments gave. A checkpoint stores it under its fields' names."""

    rejections: int
    pvalues: list[float] | None
    """Each experiment's p-value, if they are kept."""
    events: dict[str, int]
    """Counts of the simulated rows that the user should hear of, by their description."""
    by_look: list[int] | None = None
    """The rejections at each look of a sequential test."""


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
        looks = _checked_looks(options, n, test_options)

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
        with one_thread():
            simulation = self._simulate(group)
            if self.looks is None:
                return self._tally_whole_logs(simulation, group)
            return self._tally_looks(self.looks, simulation, group)

    def _tally_whole_logs(self, simulation: Simulation, group: int) -> Tally:
        # Unless its p-value is wanted, a test stops drawing copies once its decision is settled.
        settle_at = None if self.keep_pvalues else self.alpha
        pvalues = []
        for hypothesis in self._hypotheses(simulation, group):
            scheme = Test.of(hypothesis).scheme.chosen()
            pvalues.append(scheme.pvalue(self.test_options.alternative, settle_at))
        return Tally(
            rejections=int(sum(pvalue <= self.alpha for pvalue in pvalues)),
            pvalues=pvalues if self.keep_pvalues else None,
            events=dict(simulation.events),
        )

    def _tally_looks(self, looks: Looks, simulation: Simulation, group: int) -> Tally:
        pvalues = []
        by_look = [0] * len(looks.at)
        for hypothesis in self._hypotheses(simulation, group):
            last_look = Sequential.of(hypothesis, looks).taken()[-1]
            pvalues.append(last_look.pvalue)
            if last_look.rejected:
                by_look[looks.at.index(last_look.rows)] += 1
        return Tally(
            rejections=sum(by_look),
            pvalues=pvalues if self.keep_pvalues else None,
            events=dict(simulation.events),
            by_look=by_look,
        )

    def _simulate(self, group: int) -> Simulation:
        rng = stream(self.seed, "experiments", group)
        graph = graph_of(self.design)
        return Simulation(graph, self.response, self.n, self.covariates, self.group_size(group), rng)

    def _hypotheses(self, simulation: Simulation, group: int) -> Iterator[Hypothesis]:
        """Yield the hypothesis of each simulated experiment, with a seed of its own for its copies."""
        seeds = stream(self.seed, "tests", group).integers(_SEED_LIMIT, size=simulation.experiments)
        formula = None
        for experiment, seed in enumerate(seeds.tolist()):
            log = simulation.log(experiment)
            if self.takes_rows_for_time:
                log = log.as_assigned()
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
        one_experiment = replace(self, n_experiments=1)._simulate(0)
        return next(self._hypotheses(one_experiment, 0))

    def in_version_1(self, recorded_statistic: str) -> Scenario:
        """Return it with the test that the same call meant to a checkpoint of version 1."""
        old = self.settings.in_version_1(recorded_statistic)
        options = self.test_options
        options = Options.checked(
            old.statistic, options.copies, old.alternative, old.method, options.seed, stages=options.stages
        )
        options = replace(options, repeats=self.n_experiments, notes=(), narrows_null=False)
        return replace(self, test_options=options, takes_rows_for_time=True)

    def with_method_chosen(self) -> Scenario:
        """Return it with the method that "auto" comes to, which is the same in all its experiments."""
        if self.test_options.method != AUTO:
            return self
        with one_thread():
            chosen = self._first_hypothesis().options
        return replace(
            self, test_options=replace(self.test_options, method=chosen.method, notes=chosen.notes)
        )

    def movable(self) -> bool:
        """Return whether it can run in another thread or process."""
        custom_functions = graph_of(self.design).blueprint.functions
        if not can_move(self.response, self.covariates, *custom_functions):
            return False
        return Test.of(self._first_hypothesis()).scheme.scorer.movable

    def identity(self) -> dict[str, Any]:
        """Return all that fixes the result, as JSON can hold it.

        Checkpoints store this, and resume only if it is unchanged. So its keys and formats must stay as they
        are. A function is known by what it does in the first group of experiments.
        """
        first_group = self._digest_first_group()
        options = self.test_options
        identity: dict[str, Any] = {
            "formula": self.formula,
            "design": self.design.fingerprint,
            "n": self.n,
            "target": first_group.targets,
            "levels": first_group.levels,
            "statistic": described(options.statistic),
            "alpha": self.alpha,
            "n_experiments": self.n_experiments,
            "n_resamples": options.copies,
            "alternative": options.alternative,
            "method": options.method,
        }
        if options.stages is not None:
            identity["stages"] = np.array(options.stages).tolist()

        look_rows = None
        spent = None
        if self.looks is not None:
            look_rows = list(self.looks.at)
            spent = [float(f"{error:.10g}") for error in self.looks.spent]
        return identity | {
            "subset": None if self.subset is None else first_group.subsets_hash,
            "looks": look_rows,
            "spending": spent,
            "keep_pvalues": self.keep_pvalues,
            "seed": self.seed,
            "response": repr(self.response) if isinstance(self.response, ResponseModel) else "a function",
            "simulated data (from the response, covariates or a custom policy)": first_group.logs_hash,
            "statistic's values": first_group.statistics,
        }

    def _digest_first_group(self) -> _GroupDigest:
        logs_hash = hashlib.sha256()
        subsets_hash = hashlib.sha256()
        statistics: list[str] = []
        with one_thread():
            for hypothesis in self._hypotheses(self._simulate(0), 0):
                test = Test.of(hypothesis)
                question = hypothesis.question
                logs_hash.update(question.log.table.frame.to_csv(float_format="%.7g").encode())
                if question.subset is not None:
                    subsets_hash.update(question.subset.rows.tobytes())
                if len(statistics) < _STATISTICS_IN_IDENTITY:
                    statistics.append(_observed_statistic_text(test))
        return _GroupDigest(
            targets=list(hypothesis.targets),
            levels=None if hypothesis.levels is None else list(hypothesis.levels),
            logs_hash=logs_hash.hexdigest(),
            subsets_hash=subsets_hash.hexdigest(),
            statistics=statistics,
        )


@dataclass(frozen=True)
class _GroupDigest:
    """What a group of experiments looks like. Numbers are rounded, so that their last bits don't matter."""

    targets: list[str]
    levels: list[int] | None
    logs_hash: str
    subsets_hash: str
    statistics: list[str]


def _observed_statistic_text(test: Test) -> str:
    """Return the statistic of the observed assignment as text. A combined statistic has several values."""
    log = test.hypothesis.question.log
    as_one_copy = Draws({name: log.assigned(name)[None] for name in test.hypothesis.targets})
    values = score(test.scheme.scorer, as_one_copy)[0].ravel()
    return " ".join(f"{value:.6g}" for value in values)


def _checked_looks(options: PowerOptions, n: int, test_options: Options) -> Looks | None:
    if options.looks is None:
        has_default_spending = isinstance(options.spending, str) and options.spending == DEFAULT_SPENDING
        if not has_default_spending:
            raise ArtError("spending= is for a sequential test. Give looks= too, or leave it out.")
        return None
    refuse_method(test_options.method)
    looks = Looks.checked(
        options.looks, options.spending, options.alpha, n, is_one_sided=test_options.is_one_sided
    )
    if looks.at[-1] != n:
        raise ArtError(
            f"The last look must be at n = {n:,} rows, not at {looks.at[-1]:,}. To suit any n, give "
            "shares of it, such as [0.5, 1], or a count of looks."
        )
    return looks


def _divide_rounding_up(total: int, divisor: int) -> int:
    return (total + divisor - 1) // divisor
