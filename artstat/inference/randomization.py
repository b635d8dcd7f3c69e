"""The Adaptive Randomization Test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.design import Design
from artstat.engine.streams import Seed
from artstat.inference.best_rank import BestRank, CombinedResult
from artstat.inference.hypothesis import Hypothesis, question_for_one_look
from artstat.inference.null import Null
from artstat.inference.options import Options
from artstat.inference.result import Result, pvalue_of_fit, weights_caution, with_weights_caution
from artstat.inference.schemes import Scheme
from artstat.inference.stagewise.combination import Combination
from artstat.inference.stagewise.result import StagewiseResult
from artstat.study.checks import fit, order, removed_rows
from artstat.study.quick_fit.misfit import FALSE_REFUSALS
from artstat.study.reading import read_question
from artstat.study.seeds import seed_for_question
from artstat.study.verdicts import Objection, verdict_of
from artstat.system.cautions import warn

_CONSTANT_STATISTIC = (
    "Every copy has the same statistic, so p is 1. Check that the outcome varies, and that the statistic "
    "reads the target itself, not a column that was computed from it."
)


def randomization_test(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    statistic: Any = "auto",
    n_resamples: int = 9999,
    alternative: str | None = None,
    method: str = "auto",
    stages: int | Sequence[int] | None = None,
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Test that `target` has no effect on the outcome, by replaying `design` against the observed outcomes.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". The left may be `rank(y)`, `Surv(time, event)` or
        `rmst(time, event, horizon)`. The last two take `strata(site)` on the right.
    data
        A data frame, a dict of columns or a path. It is never modified.
    design
        The design that assigned the rows.
    target
        The variable to test, or a list to test jointly. All other assigned variables are held fixed. By
        default, the one assigned variable in the formula, or else the one declared target.
    statistic
        "auto", which allows for drift and for unequal spreads; "f", "max_mean", "max_z", "mean_difference"
        or "lasso"; an object from `statistics`, a scikit-learn estimator, or a function from a DataFrame to a
        number. A list of these is combined by their best rank.
    n_resamples
        The number of copies. If all possible assignments can be listed, and fit in it, they are used instead.
    alternative
        Which values of the statistic are extreme: "greater", "less" or "two-sided". Only "mean_difference"
        and functions have a sign. By default the first is two-sided, and a function is extreme when large.
    method
        "natural" replays the design. "stagewise" redraws one stage at a time, and "weighted" the whole log.
        "auto" chooses from the design and the question, and a note says why.
    stages
        For "stagewise": their number, or a list of the rows after which one ends. By default, the batches.
    levels
        Test only that these levels of the target are alike. By default, all.
    subset
        The rows that the statistic reads: a condition such as "age > 40", or a mask. Give the whole log,
        since the design may have read the others.
    propensity
        The column with the probability of each row's own level, or a dict of them by target. It is computed
        again for each copy, as `<target>_propensity` always is, so that the statistic may read it.
    order_by
        The column, or columns, that give the order of assignment. By default, the rows' order.
    accept
        The checks of the log to go on despite: "fit", "size", "order" or "columns", or a list. If one fails,
        the result may be wrong, and says so first.
    rng
        A seed or a NumPy Generator. It fixes the result, whatever `n_jobs` is. By default the seed follows
        from the design and the outcomes, so that the same call gives the same result.
    n_jobs
        The number of processes, as in joblib; -1 for one per core.
    progress
        Whether to show a bar on standard error. By default, only on long work in a terminal or a notebook.

    Returns
    -------
    Result
        It has `.pvalue`, `.pvalue_interval`, `.statistic`, `.null_distribution`, `.null_weights`,
        `.method`, `.n_resamples`, `.exact`, `.effective_sample_size`, `.seed` and `.fingerprint`. With a
        subset, `.subset` has the condition and `.null_covers` the rows of the null.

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
    question = read_question(formula, data, design, order_by, accept=accept, subset=subset)
    seed = seed_for_question(rng, question)
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress, stages)
    question = question_for_one_look(question, options, propensity)
    return result_of(Hypothesis.of(question, target, levels, options))


def result_of(hypothesis: Hypothesis) -> Result:
    """Run one test by itself, and warn if its weights collapse. A family gives one warning for them all."""
    result = Test.of(hypothesis).run()
    caution = weights_caution(result)
    if caution is not None:
        warn(caution)
    return with_weights_caution(result)


@dataclass(frozen=True)
class Test:
    """A test of a whole log, ready to run."""

    __test__ = False  # not for pytest to collect

    hypothesis: Hypothesis
    scheme: Scheme

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> Test:
        plan = hypothesis.plan()
        model = hypothesis.model()
        return cls(hypothesis, hypothesis.scheme(plan, model))

    def run(self) -> Result:
        """The result. The caution about its weights is left to the caller, since a family words its own."""
        hypothesis = self.hypothesis
        options = hypothesis.options
        model = self.scheme.model
        cautions = hypothesis.check(model)

        scheme = self.scheme.chosen()
        null = scheme.null()
        result = self._plain_result(scheme, null)
        if isinstance(null, BestRank):
            result = CombinedResult.of(result, null, scheme.scorer)
        if isinstance(null, Combination):
            result = StagewiseResult.of(result, null, options.copies)
        elif _is_constant(null) and weights_caution(result) is None:
            result.notes.append(_CONSTANT_STATISTIC)
        result.notes.extend([*options.notes, *scheme.statistic_notes(), *scheme.notes()])
        result.notes.extend([*cautions, *hypothesis.notes(model)])
        question = hypothesis.question
        objections = _objections_from_weights(result)
        verdict = verdict_of(fit.NAME, objections, question.study.accepted, question.all_verdicts)
        return replace(result, overruled=[*result.overruled, *verdict.overruled])

    def _plain_result(self, scheme: Scheme, null: Null) -> Result:
        """The fields that the result of every scheme and statistic has, with no notes yet."""
        question = self.hypothesis.question
        options = self.hypothesis.options
        subset = None
        if question.subset is not None:
            subset = question.subset.text or "a mask"
        return Result(
            pvalue=null.pvalue(options.alternative),
            statistic=null.observed,
            exact=null.exact,
            effective_sample_size=null.effective_sample_size,
            n_resamples=len(null.values),
            method=options.method_of(scheme.plan),
            notes=[],
            null_distribution=null.values,
            null_weights=null.weights,
            subset=subset,
            null_covers=question.null_covers(scheme.model, self.hypothesis.replays_updates),
            **self.hypothesis.result_fields(),
        )


def _objections_from_weights(result: Result) -> Iterator[Objection]:
    if pvalue_of_fit(result) < FALSE_REFUSALS:
        yield Objection(
            "The log doesn't fit the design: the copies explain what was held fixed far better than the "
            "observed assignment does. Check that the design is the one that ran, with audit.",
            refuses=True,
            may_follow_from=(removed_rows.NAME, order.NAME),
        )


def _is_constant(null: Null) -> bool:
    """Whether there are several copies, and all tie with the observed assignment."""
    return min(null.tails()) == 1 and len(null.values) > 1
