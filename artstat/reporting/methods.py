"""A methods paragraph for a paper, which names only what was done and cites it."""

from collections.abc import Iterator

import artstat
from artstat.conjoint.checks import Checks
from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.families import CORRECTIONS, Results
from artstat.inference.result import Result
from artstat.inference.sequential.looks import OWN, SPENDING_NAMES, in_words
from artstat.inference.sequential.result import SequentialResult
from artstat.reporting.analysis import Analysis
from artstat.reporting.joint import KIND, JointTest
from artstat.reporting.scope import Scope
from artstat.reporting.wording import percent
from artstat.study.audit.result import Audit

_WORKS = {
    "Bell and McCaffrey 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical Society B "
    "57, 289–300.",
    "Benjamini and Yekutieli 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Hadad et al. 2021": "Hadad, V., Hirshberg, D. A., Zhan, R., Wager, S. and Athey, S. (2021). Confidence "
    "intervals for policy evaluation in adaptive experiments. PNAS 118, e2014602118.",
    "Hainmueller, Hopkins and Yamamoto 2014": "Hainmueller, J., Hopkins, D. J. and Yamamoto, T. (2014). "
    "Causal inference in conjoint analysis: understanding multidimensional choices via stated preference "
    "experiments. Political Analysis 22, 1–30.",
    "Ham, Imai and Janson 2024": "Ham, D. W., Imai, K. and Janson, L. (2024). Using machine learning to test "
    "causal hypotheses in conjoint analysis. Political Analysis 32, 329–344.",
    "Ham and Qiu 2023": "Ham, D. W. and Qiu, J. (2023). Hypothesis testing in adaptively sampled data: ART "
    "to maximize power beyond iid sampling. TEST. doi:10.1007/s11749-023-00861-2.",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6, 65–70.",
    "Howard et al. 2021": "Howard, S. R., Ramdas, A., McAuliffe, J. and Sekhon, J. (2021). Time-uniform, "
    "nonparametric, nonasymptotic confidence sequences. Annals of Statistics 49, 1055–1080.",
    "Lan and DeMets 1983": "Lan, K. K. G. and DeMets, D. L. (1983). Discrete sequential boundaries for "
    "clinical trials. Biometrika 70, 659–663.",
    "Nair and Janson 2023": "Nair, Y. and Janson, L. (2023). Randomization tests for adaptively collected "
    "data. arXiv:2301.05365.",
    "Robins, Rotnitzky and Zhao 1994": "Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of "
    "regression coefficients when some regressors are not always observed. Journal of the American "
    "Statistical Association 89, 846–866.",
}
_CORRECTED_BY = {
    "holm": "Holm 1979",
    "bh": "Benjamini and Hochberg 1995",
    "by": "Benjamini and Yekutieli 2001",
}
_STATISTICS = {
    "f": "the partial F statistic of the tested terms",
    "auto": "the best rank among the partial F statistic and, where there are levels, the largest and "
    "smallest z of a level, adjusted for any trend in time that BIC chose",
    "max_mean": "the largest of the levels' means",
    "max_z": "the largest z of a level against the rest",
    "mean_difference": "the difference in means",
    "lasso": "the sum of the tested terms' absolute coefficients in a lasso",
}
_SCORES = (
    "doubly robust (augmented inverse-probability-weighted) scores around a regression (Robins, Rotnitzky "
    "and Zhao 1994)"
)
_ESTIMATORS = {
    "regression": "least squares",
    "weighting": _SCORES,
    "martingale": f"{_SCORES}, weighted over time to allow for changing probabilities and for drift (compare "
    "Hadad et al. 2021)",
}


def methods(analysis: Analysis) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    sentences = [*_test(analysis), *_estimates(analysis), *_checks(analysis)]
    text = " ".join([*sentences, f"The analysis used artstat {artstat.__version__}."])
    return text, [work for cited, work in _WORKS.items() if cited in text]


def _test(analysis: Analysis) -> Iterator[str]:
    result, scope, members = analysis.tested.result, analysis.scope, analysis.tested.members
    if isinstance(result, JointTest):
        yield from _joint_test(analysis, result)
        return
    one = members[0] if isinstance(result, Results) else result
    fixed = f", with {joined(one.held_fixed)} held fixed" if one.held_fixed else ""
    who, null = "We", f"{joined(one.target)} {'has' if len(one.target) == 1 else 'have'} no effect"
    if isinstance(result, Results):
        who, null, fixed = (
            f"For each of {joined(analysis.targets)}, we",
            "it has no effect",
            ", given the others",
        )
    elif one.levels:
        null = f"the levels {joined(one.levels)} of {one.target[0]} are alike in their effect"
    lacking = f", and {scope.missing:,} that the statistic would have read had no outcome" * bool(
        scope.missing
    )
    yield (
        f"{who} {'are testing' if one.pvalue is None else 'tested'} the sharp null hypothesis that {null} on "
        f"{scope.outcome}{fixed}, by an adaptive randomization test (Ham and Qiu 2023). The log had "
        f"{analysis.question.log.n_rows:,} rows{lacking}."
    )
    yield from _copies(members) if isinstance(one, Result) else _looks(one)
    subset = f", on a subset of the rows ({scope.subset})" if scope.subset else ""
    yield f"The statistic was {_statistic(one.statistic_name, scope)}, for the model {one.formula}{subset}."
    if scope.direction:
        yield f"The test was one-sided, and looked for {scope.direction}."
    elif one.alternative == "two-sided":
        yield "The test was two-sided."
    if isinstance(result, Results):
        yield _adjustment("The tests'", result.correction)


def _joint_test(analysis: Analysis, result: JointTest) -> Iterator[str]:
    scope = analysis.scope
    yield f"No exact test was possible, as {result.reason}."
    if result.pvalue is None:
        yield "Nor was a large-sample one, as no effect could be estimated."
    else:
        yield (
            f"We tested the null hypothesis that {result.null(scope.outcome)}, by a large-sample joint test "
            f"of the estimates ({KIND})."
        )
    lacking = f", and {scope.missing:,} were left out for want of an outcome" if scope.missing else ""
    yield f"The log had {analysis.question.log.n_rows:,} rows{lacking}."


def _statistic(name: str, scope: Scope) -> str:
    if name.startswith("signed "):
        return f"{_statistic(name.removeprefix('signed '), scope)}, with the sign of the difference"
    if name.startswith("best of "):
        return f"the best rank among {name.removeprefix('best of ')}"
    if scope.difference:
        return f"the difference in means ({scope.difference})"
    return _STATISTICS.get(name, "one of our own" + f" ({name})" * name.isidentifier())


def _copies(members: list[Result]) -> Iterator[str]:
    seed = members[0].seed
    if members[0].method == "stagewise":
        yield (
            "Each stage of the experiment was redrawn with its past held as observed, and the stages' normal "
            f"scores were combined with weights that depend only on the past (seed {seed})."
        )
        return
    copies = dict.fromkeys(
        f"all {one.n_resamples:,} assignments that the design could have made"
        if one.exact
        else f"{one.n_resamples:,} replays of the assignment rule against them (seed {seed})"
        for one in members
    )
    others = joined(copies, "or")
    yield f"The outcomes were held fixed, and the observed assignment was compared with {others}."
    if any(one.method == "weighted" for one in members):
        yield "Each was weighted by the chance that it gives to what was held fixed (Nair and Janson 2023)."


def _looks(result: SequentialResult) -> Iterator[str]:
    rule = (
        "a rule of our own"
        if result.spending == OWN
        else f"the {SPENDING_NAMES[result.spending]}-type function"
    )
    yield (
        f"Looks were planned at {in_words(result.looks)} rows, with an error of {result.alpha:g} to be spent "
        f"among them by {rule} (Lan and DeMets 1983), and boundaries from {result.n_resamples:,} replays of "
        f"the assignment rule against the observed outcomes (seed {result.seed})."
    )
    if result.stopped_at:
        yield f"The test stopped at {result.stopped_at:,} rows."
    elif result.next_look:
        yield f"The test has not ended: {len(result.table)} of the looks have been taken."


def _adjustment(whose: str, correction: str) -> str:
    if correction == "none":
        return f"{whose} p-values were not adjusted for their number."
    method = f"the {CORRECTIONS[correction]} method ({_CORRECTED_BY[correction]})"
    return f"{whose} p-values were adjusted by {method}."


def _estimates(analysis: Analysis) -> Iterator[str]:
    if not isinstance(found := analysis.effects, Estimates):
        return
    subject = "Effects on the mean outcome"
    if found.paired:
        subject = "Average marginal component effects (Hainmueller, Hopkins and Yamamoto 2014)"
    within = f" within each {joined(found.by)}" if found.by else ""
    subset = f", on a subset of the rows ({analysis.scope.subset})," if analysis.scope.subset else ""
    ways = joined((_ESTIMATORS[method] for method in dict.fromkeys(found.methods.values())), "or by")
    yield f"{subject} were estimated{within}{subset} by {ways}. The model was {found.formula}."
    yield found.estimand
    yield from _intervals(found)
    if len(found.table) > 1 and found.correction:
        yield _adjustment("The effects'", found.correction)


def _intervals(found: Estimates) -> Iterator[str]:
    errors = "robust standard errors (HC2)"
    if found.cluster or found.paired:
        errors = (
            f"standard errors clustered by {found.cluster or 'task'} (with a correction like CR2; Bell and "
            "McCaffrey 2002)"
        )
    yield (
        f"The {percent(found.confidence)} intervals are large-sample, with {errors} and Satterthwaite's "
        "degrees of freedom."
    )
    yield (
        "Each candidate value was tested with that variance and with a model's (binomial for a binary "
        "outcome, linear in the mean for a skewed one, and otherwise constant), and kept if either test "
        "accepted it."
    )
    if found.anytime:
        yield "The intervals were widened to hold at every look at once (Howard et al. 2021)."
    if len(found.table) > 1:
        yield "The adjusted intervals hold for a whole table at once, by Bonferroni's inequality."


def _checks(analysis: Analysis) -> Iterator[str]:
    if isinstance(checks := analysis.checks, Checks):
        names = joined(name.replace("_", " ") for name in checks.table["check"])
        yield f"We checked for effects of {names} by randomization tests (Ham, Imai and Janson 2024)."
        yield (
            f"They found signs of {joined(failed)}."
            if (failed := analysis.failed_checks)
            else "None was significant."
        )
    if isinstance(audit := analysis.audit, Audit):
        verdict = "passed" if audit.ok else "failed"
        yield f"The log {verdict} an audit of its assignments against the design (p = {audit.pvalue:.3g})."
