"""The Adaptive Randomization Test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from artstat.compiler.design import Design
from artstat.compiler.plan import Plan
from artstat.engine.sampler import LARGE_JOB
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import Seed, seed_of
from artstat.inference.job import checked_copies, checked_jobs, one_thread
from artstat.inference.null import ALTERNATIVES, Null, null_distribution
from artstat.inference.question import Study, compared_levels, one_of, plan_for
from artstat.inference.result import Result, contradicts_design, weights_caution
from artstat.language.source import warn
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.lookup import as_statistic
from artstat.statistics.model import Model


def randomization_test(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    statistic: Any = "f",
    n_resamples: int = 9999,
    alternative: str = "greater",
    method: str = "natural",
    levels: Sequence[Any] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Test that `target` has no effect on the outcome, by replaying `design` against the observed outcomes.

    Args:
        formula: A patsy formula, such as "y ~ arm + age".
        data: A data frame, a dict of columns or a path. It is never modified.
        design: The design that assigned the rows.
        target: The variable to test, or a list to test jointly. All other assigned variables are held fixed.
            It may be left out when only one is in the formula, or only one is declared.
        statistic: "f", "max_mean", "max_z", "mean_difference", "lasso", an object from `artstat.statistics`,
            a scikit-learn estimator, or a function from a DataFrame to a number.
        n_resamples: The number of copies. If all possible assignments fit in it, they are listed instead.
        alternative: Which values of the statistic are extreme: "greater", "less" or "two-sided". Only
            `mean_difference` and functions have a sign. For the others, "two-sided" is "greater".
        method: "weighted" gives a valid p-value when Assumption 1 fails.
        levels: Test only that these levels of the target are alike.
        order_by: The column, or columns, that give the order of assignment. By default, the rows' order.
        rng: A seed or a NumPy Generator. It fixes the result, whatever `n_jobs` is.
        n_jobs: The number of processes, as in joblib.
        progress: Whether to show a progress bar. By default, only on long work that someone can watch.
    """
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress)
    study = Study.read(formula, data, design, order_by, options.statistic)
    result = Test.of(study, study.targets(target), levels, options).run()
    if caution := weights_caution(result):
        warn(caution)
    return result


@dataclass(frozen=True)
class Options:
    statistic: Statistic
    copies: int
    alternative: str
    method: str
    seed: int
    n_jobs: int | None = 1
    progress: bool | None = False
    repeats: int = 1
    """How many tests like this one will share the cost of loading compiled code."""
    notes: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls,
        statistic: Any,
        n_resamples: int,
        alternative: str,
        method: str,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Options:
        copies, statistic = checked_copies(n_resamples), as_statistic(statistic)
        alternative, notes = _tail(statistic, one_of(alternative, "alternative", ALTERNATIVES))
        method = one_of(method, "method", ("natural", "weighted"))
        return cls(
            statistic, copies, alternative, method, seed_of(rng), checked_jobs(n_jobs), progress, notes=notes
        )

    def scorer(self, model: Model, study: Study) -> Scorer:
        with one_thread():
            return self.statistic.bind(
                model, study.log, study.log.n_rows * self.copies * self.repeats >= LARGE_JOB
            )

    def null(self, plan: Plan, setting: Setting, scorer: Scorer) -> Null:
        return null_distribution(
            plan, setting, scorer, self.copies, self.seed, self.n_jobs, self.progress, self.repeats
        )


def _tail(statistic: Statistic, alternative: str) -> tuple[str, tuple[str, ...]]:
    """The lower tail of a statistic without a sign holds the assignments whose levels are most alike."""
    if statistic.signed or alternative == "greater":
        return alternative, ()
    grows = f"The statistic {statistic.name} has no sign: it is small when the levels are alike."
    if alternative == "two-sided":
        return "greater", (f"{grows} So its upper tail is the two-sided test, and was used.",)
    caution = (
        f'{grows} So alternative="less" asks if they are too alike, not if one is lower. For a direction, '
        'use statistic="mean_difference".'
    )
    warn(caution)
    return alternative, (caution,)


@dataclass(frozen=True)
class Test:
    """A test that is ready to run: everything that could be refused has been checked."""

    __test__ = False  # not for pytest to collect

    study: Study
    targets: tuple[str, ...]
    levels: tuple[int, ...] | None
    options: Options
    plan: Plan
    setting: Setting
    model: Model

    @classmethod
    def of(cls, study: Study, targets: tuple[str, ...], levels: Any, options: Options) -> Test:
        codes = compared_levels(study.graph, targets, levels)
        plan = plan_for(study.graph, targets, options.method, codes)
        model = study.model(targets, codes)
        return cls(study, targets, codes, options, plan, make_setting(plan, study.log), model)

    def run(self) -> Result:
        study, options = self.study, self.options
        null = options.null(self.plan, self.setting, options.scorer(self.model, study))
        all_levels = study.graph.blueprint.variables[self.targets[0]].levels
        result = Result(
            pvalue=null.pvalue(options.alternative),
            statistic=null.observed,
            n_resamples=len(null.values),
            exact=null.exact,
            effective_sample_size=null.effective_sample_size,
            seed=options.seed,
            fingerprint=study.design.fingerprint,
            formula=study.formula.text,
            target=list(self.targets),
            levels=None if self.levels is None else [all_levels[code] for code in self.levels],
            held_fixed=[name for name in study.graph.rules if name not in self.targets],
            statistic_name=options.statistic.name,
            alternative=options.alternative,
            method="weighted" if self.plan.weighted else options.method,
            n_rows=study.log.n_rows,
            notes=[],
            null_distribution=null.values,
            null_weights=null.weights,
        )
        if caution := weights_caution(result):
            result.notes.append(caution)
        elif min(null.tails()) == 1 and len(null.values) > 1:
            result.notes.append(
                "Every copy has the same statistic, so p is 1. Check that the outcome varies, and that the "
                "statistic reads the target itself, not a column that was computed from it."
            )
        result.notes.extend([*options.notes, *study.notes(self.model, not contradicts_design(result))])
        return result
