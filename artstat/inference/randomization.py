"""The Adaptive Randomization Test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.compiler.design import Design
from artstat.engine.streams import Seed
from artstat.inference.best_rank import BestRank, CombinedResult
from artstat.inference.options import Options, asked
from artstat.inference.question import Study, compared_levels
from artstat.inference.result import Result, contradicts_design, weights_caution
from artstat.inference.schemes import Scheme
from artstat.inference.stagewise.combination import Combination
from artstat.inference.stagewise.result import StagewiseResult
from artstat.system.cautions import warn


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
    stages: int | Sequence[int] | None = None,
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Test that `target` has no effect on the outcome, by replaying `design` against the observed outcomes.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". The left may be `rank(y)` or `Surv(time, event)`.
    data
        A data frame, a dict of columns or a path. It is never modified.
    design
        The design that assigned the rows.
    target
        The variable to test, or a list to test jointly. All other assigned variables are held fixed. By
        default, the one assigned variable in the formula, or else the one declared target.
    statistic
        "auto", which adjusts for drift and needs no other choice; "f", "max_mean", "max_z", "mean_difference"
        or "lasso"; an object from `statistics`, a scikit-learn estimator, or a function from a DataFrame to a
        number. A list of these is combined by their best rank.
    n_resamples
        The number of copies. If all possible assignments can be listed, and fit in it, they are used instead.
    alternative
        Which values of the statistic are extreme: "greater", "less" or "two-sided". Only "mean_difference"
        and functions have a sign. For the others, "two-sided" is "greater".
    method
        "natural" replays the design. "stagewise" redraws one stage at a time, and "weighted" the whole log.
        Those two are valid when Assumption 1 fails. Stagewise has more power for `levels`, and works for
        `Logged` weights.
    stages
        For "stagewise": their number, or a list of the rows after which one ends. By default, the batches.
    levels
        Test only that these levels of the target are alike. By default, all.
    subset
        The rows that the statistic reads: a condition such as "age > 40", or a mask. All rows are still
        replayed, and if the design reads outcomes the null covers them all.
    propensity
        The column with the probability of each row's own level, or a dict of them by target. It is computed
        again for each copy, as `<target>_propensity` always is, so that the statistic may read it.
    order_by
        The column, or columns, that give the order of assignment. By default, the rows' order.
    rng
        A seed or a NumPy Generator. It fixes the result, whatever `n_jobs` is. By default a seed is drawn,
        and reported.
    n_jobs
        The number of processes, as in joblib; -1 for one per core.
    progress
        Whether to show a bar on standard error. By default, only on long work in a terminal or a notebook.

    Returns
    -------
    Result
        It has `.pvalue`, `.pvalue_interval`, `.statistic`, `.null_distribution`, `.null_weights`,
        `.n_resamples`, `.exact`, `.effective_sample_size`, `.seed` and `.fingerprint`. With a subset,
        `.subset` has the condition and `.null_covers` the rows of the null.

        A stagewise result also has `.stages`. Its statistic is the stages' combined z, and its
        `.pvalue_interval` holds the p-values of 95% of seeds. A combined result, as from "auto", has
        `.components`, `.leading` and `.trend_degree`.

    Examples
    --------
    The ECMO trial had 12 patients, so all 4,096 assignments are listed.

    >>> result = art.randomization_test("survived ~ arm", art.example_data("ecmo"), art.example("ecmo"))
    >>> round(result.pvalue, 4), result.exact, result.n_resamples
    (0.0769, True, 4096)
    """
    study, options = asked(**{name: x for name, x in locals().items() if name not in ("target", "levels")})
    result = Test.of(study, study.targets(target), levels, options).run()
    if caution := weights_caution(result):
        warn(caution)
    return result


@dataclass(frozen=True)
class Test:
    """A test that is ready to run: everything that could be refused has been checked."""

    __test__ = False  # not for pytest to collect

    study: Study
    targets: tuple[str, ...]
    levels: tuple[int, ...] | None
    options: Options
    scheme: Scheme

    @classmethod
    def of(cls, study: Study, targets: tuple[str, ...], levels: Any, options: Options) -> Test:
        codes = compared_levels(study.graph, targets, levels)
        plan = options.plan(study.graph, targets, codes)
        return cls(study, targets, codes, options, options.scheme(plan, study.model(targets, codes), study))

    def run(self) -> Result:
        study, options, scheme = self.study, self.options, self.scheme.chosen()
        null = scheme.null()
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
            method=options.method_of(self.scheme.plan),
            n_rows=study.log.n_rows,
            notes=[],
            null_distribution=null.values,
            null_weights=null.weights,
            subset=None if study.subset is None else study.subset.text or "a mask",
            null_covers=study.null_covers(scheme.model),
        )
        if isinstance(null, BestRank):
            result = CombinedResult.of(result, null, scheme.scorer)
        if isinstance(null, Combination):
            result = StagewiseResult.of(result, null, options.copies)
        elif caution := weights_caution(result):
            result.notes.append(caution)
        elif min(null.tails()) == 1 and len(null.values) > 1:
            result.notes.append(
                "Every copy has the same statistic, so p is 1. Check that the outcome varies, and that the "
                "statistic reads the target itself, not a column that was computed from it."
            )
        result.notes.extend([*options.notes, *scheme.statistic_notes(), *scheme.notes()])
        result.notes.extend(study.notes(self.scheme.model, not contradicts_design(result)))
        return result
