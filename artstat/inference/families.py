"""`multiple_tests` and `pairwise_tests`: families of tests, whose p-values are adjusted for their number."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from artstat.compiler.design import Design
from artstat.compiler.values import level_position
from artstat.engine.streams import Seed
from artstat.errors import ArtError, DesignError, explains_unknown_options
from artstat.inference.corrections import checked_correction
from artstat.inference.family_result import Results
from artstat.inference.family_table import FamilyMember, family_caution, family_notes, family_table
from artstat.inference.hypothesis import Hypothesis, question_for_one_look
from artstat.inference.options import Options
from artstat.inference.progress import progress_bar
from artstat.inference.randomization import Test
from artstat.inference.result import Result, with_weights_caution
from artstat.study.other_outcomes import refuse_other_outcomes
from artstat.study.question import Question, compared_levels
from artstat.study.reading import read_questions
from artstat.study.seeds import seed_for_family
from artstat.system.cautions import warn

_MOST_PAIRS = 10**5
"""Each is a test of its own, so this many take hours."""


@explains_unknown_options
def multiple_tests(
    formula: str | Sequence[str],
    data: Any,
    design: Design,
    *,
    targets: Any = None,
    correction: str = "holm",
    statistic: Any = "auto",
    n_resamples: int = 9999,
    alternative: str | None = None,
    method: str = "auto",
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Test several variables or outcomes, and adjust the p-values for their number.

    Each variable is tested with the others held fixed. By default each test is exact for its own outcome,
    even if the design adapted to another, which the variable does affect.

    Parameters
    ----------
    formula
        As in `randomization_test`, or a list with one for each outcome. An outcome can't be another's
        covariate, nor be read by `subset`, unless the design declares it a Covariate.
    data, design
        As in `randomization_test`.
    targets
        The variables to test, for every outcome. By default, every assigned variable in its formula.
    correction
        "holm", "bh" (Benjamini–Hochberg), "by" (Benjamini–Yekutieli) or "none".
    statistic, n_resamples, alternative, method, stages, subset, propensity, order_by, accept
        As in `randomization_test`.
    rng
        A seed or a NumPy Generator. All the tests share one seed, which is the result's `.seed`. By default
        it follows from the design and all the outcomes, so with several it isn't that of any one alone.
    n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    Results
        `.tidy()` has a row per `outcome` and `target`, with its `pvalue`, and an `adjusted_pvalue` that
        allows for all the rows. A row equals the result of `randomization_test` with `.seed` as its `rng`.
        If `method` or `stages` makes a null cover more outcomes, the column `other_outcomes` names them.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> design = art.conjoint_design(tasks, outcome="selected")
    >>> tests = art.multiple_tests("selected ~ all_attributes()", tasks, design, n_resamples=999, rng=1)
    >>> tests.tidy().query("adjusted_pvalue < 0.05")["target"].tolist()
    ['Party', 'Time in office']
    """
    correction = checked_correction(correction)
    questions = read_questions(formula, data, design, order_by, accept=accept, subset=subset)
    seed = seed_for_family(rng, questions)
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress, stages)
    questions = [question_for_one_look(question, options, propensity) for question in questions]
    family, _ = tests_of_each(questions, targets, options, correction)
    return family


def tests_of_each(
    questions: Sequence[Question], targets: Any, options: Options, correction: str
) -> tuple[Results, list[Result]]:
    """`multiple_tests` for questions that have been read, with each test's own result."""
    members = []
    for question in questions:
        members += [FamilyMember(question, name) for name in _each_target(question, targets)]

    names = list(dict.fromkeys(member.target for member in members))
    propensity = questions[0].propensity
    if len(names) > 1 and isinstance(propensity, str):
        example = {names[0]: propensity}
        raise DesignError(f"Say whose propensity it is, as in propensity={example!r}.")
    return _run_family(questions, members, options, correction)


def _each_target(question: Question, targets: Any) -> Sequence[str]:
    names: Sequence[str]
    if targets is None:
        names = question.assigned_in_formula()
    else:
        names = question.graph.blueprint.checked_targets(targets)
    return names or question.targets(None)


@explains_unknown_options
def pairwise_tests(
    formula: str | Sequence[str],
    data: Any,
    design: Design,
    *,
    target: Any = None,
    levels: Sequence[Any] | None = None,
    control: Any = None,
    correction: str = "holm",
    statistic: Any = "auto",
    n_resamples: int = 9999,
    alternative: str | None = None,
    method: str = "auto",
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Test that two levels are alike, for each pair, and adjust the p-values for their number.

    Parameters
    ----------
    formula
        As in `multiple_tests`: one, or a list with one for each outcome.
    data, design, target
        As in `randomization_test`, with one target.
    levels
        The levels to compare. By default, all.
    control
        Compare each level with this one only.
    correction
        As in `multiple_tests`.
    statistic, n_resamples, alternative, method, stages, subset, propensity, order_by, accept
        As in `randomization_test`.
    rng, n_jobs, progress
        As in `multiple_tests`.

    Returns
    -------
    Results
        `.tidy()` has a row per `outcome` and pair: `level`, `reference`, `pvalue` and `adjusted_pvalue`.

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B", "C"])')
    >>> log = {"arm": list("ABCABCABCABC"), "y": [1, 2, 7, 3, 1, 8, 2, 4, 9, 4, 3, 7]}
    >>> tests = art.pairwise_tests("y ~ arm", log, design, control="A")
    >>> tests.tidy()[["level", "reference", "pvalue", "adjusted_pvalue"]].round(3)
      level reference  pvalue  adjusted_pvalue
    0     B         A   1.000            1.000
    1     C         A   0.029            0.057
    """
    correction = checked_correction(correction)
    questions = read_questions(formula, data, design, order_by, accept=accept, subset=subset)
    seed = seed_for_family(rng, questions)
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress, stages)
    questions = [question_for_one_look(question, options, propensity) for question in questions]
    members = []
    for question in questions:
        members += _pairs(question, question.targets(target), levels, control)
    family, _ = _run_family(questions, members, options, correction)
    return family


def _pairs(question: Question, targets: Sequence[str], levels: Any, control: Any) -> list[FamilyMember]:
    """The pairs of levels to compare, from `levels=` and `control=` as a user gives them."""
    target = targets[0]
    all_levels = question.graph.blueprint.variables[target].levels
    if len(targets) > 1 or len(all_levels) < 2:
        raise DesignError("pairwise_tests compares the levels of one target that has at least two.")

    if levels is None:
        levels = all_levels
    wanted = [levels] if isinstance(levels, str) else list(levels)
    if control is not None:
        reference = all_levels[level_position(control, all_levels, target)]
        compared = _as_declared(question, target, [*wanted, reference])
        return [
            FamilyMember(question, target, (level, reference)) for level in compared if level != reference
        ]

    if math.comb(len(wanted), 2) > _MOST_PAIRS:
        raise ArtError(
            f"{len(wanted):,} levels make over {_MOST_PAIRS:,} pairs. Compare each with one level, by "
            "control=, or name fewer in levels=."
        )
    compared = _as_declared(question, target, wanted)
    return [FamilyMember(question, target, pair) for pair in itertools.combinations(compared, 2)]


def _as_declared(question: Question, target: str, levels: list[Any]) -> list[Any]:
    """These levels as the design spells them, each once."""
    all_levels = question.graph.blueprint.variables[target].levels
    codes = compared_levels(question.graph, [target], levels)
    assert codes is not None
    return [all_levels[code] for code in codes]


def _run_family(
    questions: Sequence[Question], members: list[FamilyMember], options: Options, correction: str
) -> tuple[Results, list[Result]]:
    """The family's result, and each test's own."""
    without_bar = replace(options, progress=False)
    hypotheses = [
        Hypothesis.of(member.question, member.target, member.pair, without_bar) for member in members
    ]
    _refuse_before_any_work(questions, hypotheses)

    results = []
    with progress_bar(len(members), "tests", options.progress) as advance:
        for hypothesis in hypotheses:
            results.append(Test.of(hypothesis).run())
            advance(1)

    notes = family_notes(members, results)
    caution = family_caution(results)
    if caution is not None:
        warn(caution)
        notes.insert(0, caution)

    first = results[0]
    family = Results(
        tests=family_table(members, results, correction),
        formula="; ".join(question.formula.text for question in questions),
        statistic_name=_shared([result.statistic_name for result in results]),
        alternative=_shared([result.alternative for result in results]),
        n_rows=first.n_rows,
        seed=first.seed,
        fingerprint=first.fingerprint,
        correction=correction,
        assumption2=questions[0].design.check().assumption2,
        notes=notes,
        overruled=list(dict.fromkeys(sentence for result in results for sentence in result.overruled)),
    )
    return family, [with_weights_caution(result) for result in results]


def _refuse_before_any_work(questions: Sequence[Question], hypotheses: list[Hypothesis]) -> None:
    if len(questions) > 1 and hypotheses[0].options.statistic.reads_any_column:
        raise ArtError(
            "A statistic that is your own function reads whichever columns it names, so it wouldn't follow "
            "each formula's outcome. Test one outcome at a time, or use a named statistic."
        )
    for question in questions:
        refuse_other_outcomes(question, questions)

    # The first outcome is read at once anyway. Reading the others now also gives all tests the log's notes.
    outcomes_read = {questions[0].outcome}
    for hypothesis in hypotheses:
        hypothesis.plan()
        if hypothesis.question.outcome not in outcomes_read:
            hypothesis.model()
            outcomes_read.add(hypothesis.question.outcome)


def _shared(values: list[str]) -> str:
    """A stagewise test may give its statistic a sign, and so differ from the others of its family."""
    return " or ".join(dict.fromkeys(values))
