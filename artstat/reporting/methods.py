"""A methods paragraph for a paper, which names only what was done and cites it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import artstat
from artstat.conjoint.checks import Checks
from artstat.engine.learners.observed import Source, observations_in
from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.corrections import CORRECTIONS
from artstat.inference.family_result import Results
from artstat.inference.result import Result
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.stagewise.result import StagewiseResult
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.citations import Citations
from artstat.reporting.finding import limits_of_test, names_of_tests
from artstat.reporting.joint import KIND_OF_JOINT_TEST, JointTest
from artstat.reporting.methods_of_looks import looks_in_methods
from artstat.reporting.methods_of_survival import (
    hazards_in_methods,
    restricted_means_in_methods,
    scores_in_methods,
)
from artstat.reporting.scope import Scope
from artstat.reporting.wording import SCALES_IN_WORDS, percent
from artstat.statistics.combined import Combined
from artstat.study.audit.result import Audit

_SOURCE_OF_CORRECTION = {
    "holm": "Holm 1979",
    "bh": "Benjamini and Hochberg 1995",
    "by": "Benjamini and Yekutieli 2001",
}
_STATISTICS = {
    "f": "the partial F statistic of the tested terms",
    "auto": "the F statistic of the tested terms or, among more than two levels, the best rank of that and "
    "the levels' extreme z-scores, allowing for unequal variances and for any trend in time that BIC chose",
    "auto_pooled": "the best rank among the partial F statistic and, where there are levels, the largest and "
    "smallest z of a level, adjusted for any trend in time that BIC chose",
    "max_mean": "the largest of the levels' means",
    "max_z": "the largest z of a level against the rest",
    "mean_difference": "the difference in means",
    "lasso": "the fall in a lasso's held-out deviance when the tested terms are added",
    "lasso_coefficients": "the sum of the tested terms' absolute coefficients in a lasso",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]

    @classmethod
    def of(cls, analysis: WholeAnalysis) -> Methods:
        citations = Citations()
        sentences: list[str] = []
        result = analysis.tested.result
        if isinstance(result, JointTest):
            sentences += _joint_test(analysis, result)
        else:
            sentences += _exact_test(analysis, result, citations)
        if isinstance(analysis.effects, Estimates):
            sentences += _estimates(analysis, analysis.effects, citations)
        sentences += _checks(analysis, citations)
        sentences.append(f"The analysis used artstat {artstat.__version__}.")
        return cls(" ".join(sentences), citations.references())


def _joint_test(analysis: WholeAnalysis, result: JointTest) -> Iterator[str]:
    scope = analysis.scope
    yield f"No exact test was possible, as {result.reason}."
    if result.pvalue is None:
        yield "Nor was a large-sample one, as no effect could be estimated."
    else:
        yield (
            f"We tested the null hypothesis that {result.null_in_words(scope.outcome)}, by a large-sample "
            f"joint test of the estimates ({KIND_OF_JOINT_TEST})."
        )
    yield _size(analysis, "were left out for want of an outcome")


def _size(analysis: WholeAnalysis, fate_of_missing: str) -> str:
    size = f"The log had {analysis.log.n_rows:,} rows"
    missing = analysis.scope.missing
    if not any(missing.values()):
        return f"{size}."
    if len(missing) > 1:
        return f"{size}. There was no {analysis.scope.missing_in_words}."
    return f"{size}, and {sum(missing.values()):,} {fate_of_missing}."


def _exact_test(
    analysis: WholeAnalysis, result: Result | Results | SequentialResult, citations: Citations
) -> Iterator[str]:
    scope = analysis.scope
    members = analysis.tested.members
    # The tests of a family share their options, so the first stands for them all.
    first = members[0] if isinstance(result, Results) else result

    source = citations.cite("Ham and Qiu 2023")
    yield f"{_what_was_tested(analysis, result)}, by an adaptive randomization test ({source})."
    yield _size(analysis, "that the statistic would have read had no outcome")
    if isinstance(result, SequentialResult):
        yield from looks_in_methods(analysis, result, citations)
    else:
        yield from _copies(result, members, citations)

    model = f"the {'models' if len(scope.covered) > 1 else 'model'} {result.formula}"
    if scope.subset:
        model += f", on a subset of the rows ({scope.subset})"
    statistic = _statistic(scope)
    # A stagewise test may give a sign to a statistic that has none, and it then renames it.
    if isinstance(first, StagewiseResult) and first.statistic_name != scope.statistic.name:
        statistic += ", with the sign of the difference"
    yield f"The statistic was {statistic}, for {model}."
    yield from scores_in_methods(analysis)
    if scope.direction:
        yield f"The test was one-sided, and looked for {scope.direction}."
    elif first.alternative == "two-sided":
        yield "The test was two-sided."
    if isinstance(result, Results):
        yield _adjustment("The tests'", result.correction, citations)
    yield from limits_of_test(analysis)


def _what_was_tested(analysis: WholeAnalysis, result: Result | Results | SequentialResult) -> str:
    """The start of a sentence, up to the end of the null hypothesis."""
    outcome = analysis.scope.outcome
    if isinstance(result, Results) and len(analysis.questions) > 1:
        outcomes = joined(analysis.scope.covered.values())
        if len(analysis.targets) == 1:
            null = f"{analysis.targets[0]} has no effect on it"
            return f"For each of {outcomes}, we tested the sharp null hypothesis that {null}"
        return (
            f"For each of {outcomes}, and each of its variables among {joined(analysis.targets)}, we tested "
            "the sharp null hypothesis of no effect, given the other variables"
        )
    if isinstance(result, Results):
        return (
            f"For each of {joined(analysis.targets)}, we tested the sharp null hypothesis that it has no "
            f"effect on {outcome}, given the others"
        )
    if result.levels:
        null = f"the levels {joined(result.levels)} of {result.target[0]} are alike in their effect"
    elif len(result.target) == 1:
        null = f"{result.target[0]} has no effect"
    else:
        null = f"{joined(result.target)} have no effect"
    goes_on = isinstance(result, SequentialResult) and result.next_look is not None
    verb = "are testing" if goes_on else "tested"
    clause = f"We {verb} the sharp null hypothesis that {null} on {outcome}"
    if result.held_fixed:
        clause += f", with {joined(result.held_fixed)} held fixed"
    return clause


def _statistic(scope: Scope) -> str:
    statistic = scope.statistic
    if isinstance(statistic, Combined):
        return "the best rank among " + ", ".join(part.name for part in statistic.parts)
    if scope.difference:
        return f"the difference in means ({scope.difference})"
    if statistic.name in _STATISTICS:
        return _STATISTICS[statistic.name]
    if statistic.name.isidentifier():
        return f"one of our own ({statistic.name})"
    return "one of our own"


def _copies(tested: Result | Results, members: list[Result], citations: Citations) -> Iterator[str]:
    seed = members[0].seed
    is_stagewise = [result.method == "stagewise" for result in members]
    whole = [result for result in members if result.method != "stagewise"]
    if any(is_stagewise):
        which = "Each"
        if whole and isinstance(tested, Results):
            which = f"For {joined(itertools.compress(names_of_tests(tested), is_stagewise))}, each"
        yield (
            f"{which} stage of the experiment was redrawn with its past held as observed, and the stages' "
            f"normal scores were combined with weights that depend only on the past (seed {seed})."
        )
    if whole:
        yield from _whole_replays(whole, citations)


def _whole_replays(members: list[Result], citations: Citations) -> Iterator[str]:
    seed = members[0].seed
    kinds = []
    for result in members:
        if result.exact:
            kinds.append(f"all {result.n_resamples:,} assignments that the design could have made")
        else:
            kinds.append(f"{result.n_resamples:,} replays of the assignment rule against them (seed {seed})")
    copies = joined(dict.fromkeys(kinds), "or")
    yield f"The outcomes were held fixed, and the observed assignment was compared with {copies}."
    if any(result.method == "weighted" for result in members):
        source = citations.cite("Nair and Janson 2023")
        yield f"Each was weighted by the chance that it gives to what was held fixed ({source})."


def _adjustment(whose: str, correction: str, citations: Citations) -> str:
    if correction == "none":
        return f"{whose} p-values were not adjusted for their number."
    source = citations.cite(_SOURCE_OF_CORRECTION[correction])
    return f"{whose} p-values were adjusted by the {CORRECTIONS[correction]} method ({source})."


def _estimates(analysis: WholeAnalysis, effects: Estimates, citations: Citations) -> Iterator[str]:
    scope = analysis.scope
    subject = "Effects on the mean outcome"
    if effects.paired:
        source = citations.cite("Hainmueller, Hopkins and Yamamoto 2014")
        subject = f"Average marginal component effects ({source})"
    has_means = (effects.outcomes["scale"] != "hazard_ratio").any()
    clause = f"{subject if has_means else 'Effects'} were estimated"
    if effects.by:
        clause += f" within each {joined(effects.by)}"
    if scope.subset:
        clause += f", on a subset of the rows ({scope.subset}),"
    if has_means:
        estimators = [_estimator(method, citations) for method in dict.fromkeys(effects.methods.values())]
        yield f"{clause} by {joined(estimators, 'or by')}."
    elif effects.by or scope.subset:
        yield f"{clause.removesuffix(',')}."
    yield from _learners(analysis, effects)
    yield from restricted_means_in_methods(analysis, effects)
    yield from hazards_in_methods(effects)
    yield f"The {'models were' if len(effects.outcomes) > 1 else 'model was'} {effects.formula}."
    if analysis.rests_on:
        yield f"The estimates rest on {analysis.rests_on}."
    if analysis.unestimated:
        yield f"No effects on {joined(analysis.unestimated, 'or')} were estimated."
    yield effects.estimand
    if effects.weights is not None:
        yield f"Rows were weighted by the survey weights in {effects.weights}."
    yield from _policies(analysis, effects)
    yield from _scales(effects)
    if has_means:
        yield from _intervals_of_means(effects, citations)
    yield from _widening(effects, citations)
    yield from _margins(effects)
    if len(effects.table) > 1 and effects.correction:
        yield _adjustment("The effects'", effects.correction, citations)


def _policies(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    if not analysis.policy_rules:
        return
    (target,) = effects.methods
    levels = analysis.question.graph.blueprint.variables[target].levels
    described = []
    for rule in analysis.policy_rules:
        if rule.column is not None:
            gives = f"each row's level in {rule.column}"
        else:
            gives = joined(f"{levels[code]} to {percent(share)}" for code, share in rule.shares.items())
            gives += " of the rows"
        described.append(f"{rule.name} ({gives})")
    yield f"In place of the levels of {target}, we compared the policies {joined(described)}."
    if analysis.rule_columns:
        yield "The estimates presume that no policy's rule was learnt from these rows."


def _scales(effects: Estimates) -> Iterator[str]:
    outcomes = effects.outcomes
    for described in outcomes.dropna(subset=["per"]).to_dict("records"):
        yield f"A level's value on {described['outcome']} was its total over its total of {described['per']}."
    if (outcomes["scale"] == "difference").all():
        return
    clauses = []
    for scale, own in outcomes.groupby("scale", sort=False):
        clauses.append(f"{SCALES_IN_WORDS[scale]} for {joined(own['outcome'])}")
    yield f"Effects were expressed as {', and as '.join(clauses)}."


def _margins(effects: Estimates) -> Iterator[str]:
    for described in effects.outcomes.dropna(subset=["limit"]).to_dict("records"):
        side = "below" if described["better"] == "lower" else "above"
        scale = described["scale"].replace("_", " ")
        limit = f"{described['limit']:.12g}"
        yield (
            f"On {described['outcome']}, non-inferiority was concluded if the adjusted two-sided interval "
            f"for the {scale} lay wholly {side} {limit} (a margin of {described['margin']:.12g})."
        )


def _learners(analysis: WholeAnalysis, effects: Estimates) -> Iterator[str]:
    for name, observation in observations_in(analysis.question.graph).items():
        if name not in effects.methods:
            continue
        if observation.source is Source.WEIGHTS:
            yield f"The probabilities of {name} were found by running its policy again along the log."
        elif observation.source is Source.COLUMN:
            yield f"The probabilities of {name} were those logged in {observation.column}."
        else:
            yield f"Each batch's own shares of {name} stood in for its probabilities."


def _estimator(method: str, citations: Citations) -> str:
    """One of the values of `Estimates.methods`, in words."""
    if method == "regression":
        return "least squares"
    source = citations.cite("Robins, Rotnitzky and Zhao 1994")
    scores = f"doubly robust (augmented inverse-probability-weighted) scores around a regression ({source})"
    if method == "weighting":
        return scores
    source = citations.cite("Hadad et al. 2021")
    return (
        f"{scores}, weighted over time to allow for changing probabilities and for drift (compare {source})"
    )


def _intervals_of_means(effects: Estimates, citations: Citations) -> Iterator[str]:
    errors = "robust standard errors (HC2)"
    if effects.cluster or effects.paired:
        cluster = effects.cluster or "task"
        source = citations.cite("Bell and McCaffrey 2002")
        errors = f"standard errors clustered by {cluster} (with a correction like CR2; {source})"
    which = "intervals for means" if (effects.outcomes["scale"] == "hazard_ratio").any() else "intervals"
    yield (
        f"The {percent(effects.confidence)} {which} are large-sample, with {errors} and Satterthwaite's "
        "degrees of freedom."
    )
    yield (
        "Each candidate value was tested with that variance and with a model's (binomial for a binary "
        "outcome, linear in the mean for a skewed one, and otherwise constant), and kept if either test "
        "accepted it."
    )
    outcomes = effects.outcomes
    is_ratio = outcomes["scale"].isin(["ratio", "lift"])
    if is_ratio.any():
        source = citations.cite("Fieller 1954")
        yield (
            "A candidate ratio r was tested by whether the level's mean less r times the reference's is 0 "
            f"({source})."
        )
    if (outcomes["is_rate"] & outcomes["per"].isna() & (outcomes["scale"] != "difference")).any():
        source = citations.cite("Miettinen and Nurminen 1985")
        yield (
            "For a ratio of rates or of odds, the binomial variance was that at the rates which best fit the "
            f"candidate, as in a score interval ({source})."
        )


def _widening(effects: Estimates, citations: Citations) -> Iterator[str]:
    if effects.anytime:
        source = citations.cite("Howard et al. 2021")
        yield f"The intervals were widened to hold at every look at once ({source})."
    if len(effects.table) > 1:
        yield (
            "The adjusted intervals hold for a whole table at once, by Bonferroni's inequality. The "
            "scorecard's intervals and verdicts are the adjusted ones."
        )


def _checks(analysis: WholeAnalysis, citations: Citations) -> Iterator[str]:
    checks = analysis.checks
    if isinstance(checks, Checks):
        names = joined(name.replace("_", " ") for name in checks.table["check"])
        whose = f" on {analysis.question.outcome}" if len(analysis.questions) > 1 else ""
        source = citations.cite("Ham, Imai and Janson 2024")
        yield f"We checked for effects of {names}{whose} by randomization tests ({source})."
        if analysis.failed_checks:
            yield f"They found signs of {joined(analysis.failed_checks)}."
        else:
            yield "None was significant."
    if analysis.overruled:
        yield "The log failed a check that the analysis rests on, and we went on regardless."
    audit = analysis.audit
    if isinstance(audit, Audit):
        verdict = "passed" if audit.ok else "failed"
        yield f"The log {verdict} an audit of its assignments against the design (p = {audit.pvalue:.3g})."
