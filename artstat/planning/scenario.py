"""One design, response, size and test: its experiments, in groups that can run anywhere in any order."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.engine.samplers.plain import Draws
from artstat.engine.simulation import ResponseModel, Simulation, covariate_table
from artstat.engine.streams import stream
from artstat.errors import ArtError, fraction, whole_number
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import score
from artstat.inference.options import Options
from artstat.inference.randomization import Test
from artstat.inference.sequential.looks import DEFAULT_SPENDING, Looks
from artstat.inference.sequential.refusals import refuse_method
from artstat.inference.sequential.stopping import Sequential
from artstat.language.custom import can_move
from artstat.planning.linear_predictor import names_used
from artstat.statistics.base import described
from artstat.statistics.columns import read_formula
from artstat.statistics.subset import Subset
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.system.settings import one_thread

_LARGEST_GROUP, _FEWEST_GROUPS, _MOST_ROWS_AT_ONCE = 64, 8, 2**22


@dataclass(frozen=True)
class Tally:
    """What a group of experiments gave."""

    rejections: int
    pvalues: list[float] | None
    events: dict[str, int]
    by_look: list[int] | None = None
    """The rejections at each look of a sequential test."""


@dataclass(frozen=True)
class Scenario:
    formula: str
    design: Design
    response: Any
    n: int
    covariates: Any
    target: Any
    levels: Any
    subset: Any
    alpha: float
    experiments: int
    keep_pvalues: bool
    options: Options
    looks: Looks | None
    caller: Mapping[str, Any]

    @classmethod
    def checked(
        cls,
        formula: str,
        design: Design,
        response: Any,
        n: int,
        *,
        target: Any,
        levels: Any,
        subset: Any,
        looks: Any,
        spending: Any,
        alpha: float,
        n_experiments: int,
        covariates: Any,
        keep_pvalues: bool,
        **of_the_test: Any,
    ) -> Scenario:
        if response is None:
            raise ArtError("Power needs a response: one of artstat.responses, or a function (rows, rng).")
        blueprint = graph_of(design).blueprint
        experiments = whole_number(n_experiments, "n_experiments")
        options = Options.checked(**of_the_test)
        return cls(
            formula=formula,
            design=design,
            response=response,
            n=whole_number(n, "n"),
            covariates=covariates
            if covariates is None or callable(covariates)
            else covariate_table(covariates, blueprint),
            target=target,
            levels=levels,
            subset=subset,
            alpha=fraction(alpha, "alpha"),
            experiments=experiments,
            keep_pvalues=bool(keep_pvalues),
            options=replace(options, repeats=experiments),
            looks=_checked_looks(looks, spending, alpha, whole_number(n, "n"), options),
            caller=names_used(f"{formula} + {subset}" if isinstance(subset, str) else formula),
        )

    @property
    def group_size(self) -> int:
        """It fixes the draws, so it rests on the scenario alone and never on the number of workers."""
        if callable(self.covariates):  # a group shares its covariates, which would understate the error
            return 1
        return max(
            1, min(-(-self.experiments // _FEWEST_GROUPS), _LARGEST_GROUP, _MOST_ROWS_AT_ONCE // self.n)
        )

    @property
    def groups(self) -> range:
        return range(-(-self.experiments // self.group_size))

    def members(self, group: int) -> range:
        return range(group * self.group_size, min((group + 1) * self.group_size, self.experiments))

    def run(self, group: int) -> Tally:
        with one_thread():
            simulation = self._simulation(group)
            settle_at = None if self.keep_pvalues else self.alpha
            if self.looks is not None:
                return self._run_looks(self.looks, simulation, group)
            schemes = (test.scheme.chosen() for test in self._tests(simulation, group))
            pvalues = [scheme.pvalue(self.options.alternative, settle_at) for scheme in schemes]
        rejections = sum(p <= self.alpha for p in pvalues)
        return Tally(int(rejections), pvalues if self.keep_pvalues else None, dict(simulation.events))

    def _run_looks(self, looks: Looks, simulation: Simulation, group: int) -> Tally:
        tests = (Sequential.of(hypothesis, looks) for hypothesis in self._hypotheses(simulation, group))
        ends = [test.taken()[-1] for test in tests]
        by_look = [sum(end.rejected and end.rows == rows for end in ends) for rows in looks.rows]
        pvalues = [end.pvalue for end in ends] if self.keep_pvalues else None
        return Tally(sum(by_look), pvalues, dict(simulation.events), by_look)

    def _simulation(self, group: int) -> Simulation:
        rng = stream(self.options.seed, "experiments", group)
        size = len(self.members(group))
        return Simulation(graph_of(self.design), self.response, self.n, self.covariates, size, rng)

    def _tests(self, simulation: Simulation, group: int) -> Iterator[Test]:
        return map(Test.of, self._hypotheses(simulation, group))

    def _hypotheses(self, simulation: Simulation, group: int) -> Iterator[Hypothesis]:
        seeds = stream(self.options.seed, "tests", group).integers(2**53, size=simulation.experiments)
        formula = None
        for experiment, seed in enumerate(seeds.tolist()):
            log = simulation.log(experiment)
            formula = formula or read_formula(self.formula, log)
            subset = None if self.subset is None else Subset.read(self.subset, log, self.caller)
            question = Question(Study(self.design, log), formula, self.caller, subset)
            yield Hypothesis.of(question, self.target, self.levels, replace(self.options, seed=seed))

    def movable(self) -> bool:
        """Whether it can run in another thread or process."""
        if not can_move(self.response, self.covariates, *graph_of(self.design).blueprint.functions):
            return False
        test = next(self._tests(replace(self, experiments=1)._simulation(0), 0))
        return test.scheme.scorer.movable

    def identity(self) -> dict[str, Any]:
        """All that fixes the result. A function is known by what it does in the first experiments."""
        options = self.options
        with one_thread():
            simulation = self._simulation(0)
            logs, kept, statistics = hashlib.sha256(), hashlib.sha256(), list[str]()
            for test in self._tests(simulation, 0):
                logs.update(test.hypothesis.question.log.table.frame.to_csv(float_format="%.7g").encode())
                kept.update(
                    b""
                    if test.hypothesis.question.subset is None
                    else test.hypothesis.question.subset.rows.tobytes()
                )
                if len(statistics) < 3:
                    observed = Draws(
                        {
                            name: test.hypothesis.question.log.assigned(name)[None]
                            for name in test.hypothesis.targets
                        }
                    )
                    values = score(test.scheme.scorer, observed)[0].ravel()
                    statistics.append(" ".join(f"{value:.6g}" for value in values))
        return {
            "formula": self.formula,
            "design": self.design.fingerprint,
            "n": self.n,
            "target": list(test.hypothesis.targets),
            "levels": test.hypothesis.levels and list(test.hypothesis.levels),
            "statistic": described(options.statistic),
            "alpha": self.alpha,
            "n_experiments": self.experiments,
            "n_resamples": options.copies,
            "alternative": options.alternative,
            "method": options.method,
            **({} if options.stages is None else {"stages": np.array(options.stages).tolist()}),
            "subset": None if self.subset is None else kept.hexdigest(),
            "looks": self.looks and list(self.looks.rows),
            "spending": self.looks and [float(f"{spent:.10g}") for spent in self.looks.spent],
            "keep_pvalues": self.keep_pvalues,
            "seed": options.seed,
            "response": repr(self.response) if isinstance(self.response, ResponseModel) else "a function",
            "simulated data (from the response, covariates or a custom policy)": logs.hexdigest(),
            "statistic's values": statistics,
        }


def _checked_looks(looks: Any, spending: Any, alpha: float, n: int, options: Options) -> Looks | None:
    if looks is None:
        if not (isinstance(spending, str) and spending == DEFAULT_SPENDING):
            raise ArtError("spending= is for a sequential test. Give looks= too, or leave it out.")
        return None
    refuse_method(options.method)
    if (checked := Looks.checked(looks, spending, alpha, n)).rows[-1] != n:
        raise ArtError(
            f"The last look must be at n = {n:,} rows, not at {checked.rows[-1]:,}. To suit any n, give "
            "shares of it, such as [0.5, 1], or a count of looks."
        )
    return checked
