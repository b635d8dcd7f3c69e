"""`conjoint_checks`: exact tests of the assumptions that a conjoint's estimates rest on.

`survey.py` reads the tasks, `obstacles.py` says when a check can't be made, and `probes.py` scores copies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.conjoint import obstacles, probes
from artstat.conjoint.survey import Survey
from artstat.conjoint.tasks import as_names
from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.engine.streams import Seed
from artstat.errors import ArtError, DesignError, one_of
from artstat.inference.corrections import adjusted
from artstat.study.checks import check_question
from artstat.study.question import Question
from artstat.study.reading import read_question
from artstat.study.resamples import checked_copies
from artstat.study.seeds import seed_for_question
from artstat.system.settings import one_thread

_TIE = 1e-4
"""Statistics this close are tied. It is wide because a cube root magnifies the rounding of a sum near 0."""


@dataclass(frozen=True)
class _ConjointAssumption:
    """What one check tests, and how."""

    null: str
    obstacle: Callable[[Survey], str | None]
    """It says why the check would be invalid or empty."""
    probe: Callable[[Survey, int, int], probes.ProbedTasks]
    """It takes the number of copies and the seed."""


_ASSUMPTIONS = {
    "profile_order": _ConjointAssumption(
        "left or right makes no difference",
        obstacles.to_profile_order,
        probes.profile_order,
    ),
    "carryover": _ConjointAssumption(
        "the previous task's profiles make no difference",
        obstacles.to_carryover,
        probes.carryover,
    ),
    "fatigue": _ConjointAssumption(
        "the task's number makes no difference (carryover can make this reject too)",
        obstacles.to_fatigue,
        probes.fatigue,
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Reported):
    """What `conjoint_checks` found. `tidy()` has a row for each check."""

    formula: str
    n_rows: int
    n_resamples: int
    seed: int
    fingerprint: str
    notes: list[str]
    table: pd.DataFrame = field(metadata=LONG)
    overruled: Sequence[str] = field(default=(), kw_only=True)

    _tabular = True

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
        return "Checks of a conjoint's assumptions"

    def _sentences(self) -> list[str]:
        sentences = [
            f"For {self.formula}, on {self.n_rows:,} tasks, with {self.n_resamples:,} copies "
            f"(seed {self.seed})."
        ]
        for check in self.table["check"]:
            sentences.append(f"The null of {check}: {_ASSUMPTIONS[check].null}.")
        sentences.append(
            "A small p-value is evidence against the assumption, and `strongest` says where. A large one "
            "doesn't prove it. Adjusted by Holm correction."
        )
        return sentences

    def plot(self, ax: Any = None) -> Any:
        """Draw each raw and adjusted p-value. Returns the matplotlib Axes."""
        table = self.table
        return plots.pvalues(list(table["check"]), table["pvalue"], table["adjusted_pvalue"], "Holm", ax)


def conjoint_checks(
    formula: str,
    tasks: Any,
    design: Design,
    *,
    respondent: str,
    task: str,
    checks: str | Sequence[str] | None = None,
    n_resamples: int = 9999,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
) -> Checks:
    """Exact tests of no profile order effect, no carryover and no fatigue (Ham, Imai and Janson 2024).

    Parameters
    ----------
    formula
        The choice or rating, and the attributes to look at, as in "selected ~ all_attributes()".
    tasks
        A row per task, as from `read_conjoint` or `read_qualtrics`; or a path.
    design
        It must draw the tasks independently, so it can't adapt.
    respondent
        The column that identifies the respondent.
    task
        The column with each task's number, in the order in which they were shown.
    checks
        Some of "profile_order", "carryover" and "fatigue". By default, all.
    n_resamples
        The number of copies for each.
    accept, rng
        As in `randomization_test`.

    Returns
    -------
    Checks
        `.tidy()` has a row for each check, with its `pvalue`, its `adjusted_pvalue` by Holm's correction, and
        where the evidence is `strongest`.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> design = art.conjoint_design(tasks, outcome="selected")
    >>> roles = {"respondent": "respondent", "task": "task"}
    >>> found = art.conjoint_checks("selected ~ all_attributes()", tasks, design, **roles, n_resamples=999)
    >>> found.tidy().query("adjusted_pvalue > 0.05")["check"].tolist()
    ['profile_order', 'carryover', 'fatigue']
    """
    names = checked_names(checks)
    copies = checked_copies(n_resamples)
    question = read_question(formula, tasks, design, accept=accept)
    seed = seed_for_question(rng, question)
    return checks_of(question, respondent, task, names, copies, seed)


def checked_names(checks: str | Sequence[str] | None) -> list[str]:
    """The checks that `checks=` names, each once. They may be spelt with hyphens."""
    if checks is None:
        return list(_ASSUMPTIONS)
    spellings = [name.replace("_", "-") for name in _ASSUMPTIONS]
    names = [one_of(given, "checks", spellings).replace("-", "_") for given in as_names(checks)]
    if not names:
        raise ArtError("checks is empty. Name some, or leave it out for all three.")
    return list(dict.fromkeys(names))


def checks_of(
    question: Question, respondent: str, task: str, names: list[str], copies: int, seed: int
) -> Checks:
    """`conjoint_checks`, for a question that has been read and options that have been checked."""
    survey = Survey.read(question, respondent, task)
    obstacles.refuse_dependent_tasks(survey)
    _refuse_obstacles(survey, names)
    notes = []
    for attribute in survey.attributes:
        notes += check_question(question, question.model([attribute]))

    with one_thread():
        table = pd.DataFrame([_run_check(name, survey, copies, seed) for name in names])
    after_pvalue = list(table.columns).index("pvalue") + 1
    table.insert(after_pvalue, "adjusted_pvalue", adjusted(table["pvalue"].to_numpy(), "holm"))

    if _has_other_terms(survey):
        notes.append("The checks read only the formula's attributes, and none of its other terms.")
    notes += question.study.cautions
    notes += question.log.notes
    return Checks(
        formula=question.formula.text,
        n_rows=question.log.n_rows,
        n_resamples=copies,
        seed=seed,
        fingerprint=question.design.fingerprint,
        notes=list(dict.fromkeys(notes)),
        table=table,
        overruled=question.overruled,
    )


def _refuse_obstacles(survey: Survey, names: list[str]) -> None:
    """Refuse if any of these checks can't be made, and say which can."""
    sentences = []
    possible = []
    for name in names:
        obstacle = _ASSUMPTIONS[name].obstacle(survey)
        if obstacle is None:
            possible.append(name)
        else:
            sentences.append(f"The check of {name} can't be made: {obstacle}.")
    if not sentences:
        return
    if possible:
        sentences.append(f"For the rest, give checks={possible}.")
    raise DesignError(" ".join(sentences))


def _run_check(name: str, survey: Survey, copies: int, seed: int) -> dict[str, Any]:
    """One row of the table. An assignment's statistic is the highest standing of any of its probes."""
    probed = _ASSUMPTIONS[name].probe(survey, copies, seed)
    standings = np.array([probes.standing(probe.scores) for probe in probed.probes])
    statistics = standings.max(axis=0)
    observed = statistics[0]
    strongest = probed.probes[standings[:, 0].argmax()]
    nothing_varies = np.isinf(observed)
    return {
        "check": name,
        "statistic": 0.0 if nothing_varies else float(observed),
        "pvalue": float(np.mean(statistics >= observed - _TIE)),
        "strongest": "" if nothing_varies else strongest.subject,
        "tasks": probed.n_tasks,
    }


def _has_other_terms(survey: Survey) -> bool:
    """Whether the formula has any term but the intercept and the attributes."""
    formula = survey.question.formula
    terms = {formula.readable(":".join(term)) for term in formula.terms if term}
    return not terms <= set(survey.attributes)
