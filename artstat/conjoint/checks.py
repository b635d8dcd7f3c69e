"""`conjoint_checks`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.conjoint import probes
from artstat.conjoint.survey import Survey
from artstat.conjoint.tasks import as_names
from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, DesignError, one_of
from artstat.inference.families import adjusted
from artstat.study.checks import check_question
from artstat.study.question import Question
from artstat.study.reading import read_question
from artstat.study.resamples import checked_copies
from artstat.system.settings import one_thread

CHECKS = {"profile_order": probes.profile_order, "carryover": probes.carryover, "fatigue": probes.fatigue}
_NULLS = {
    "profile_order": "left or right makes no difference",
    "carryover": "the previous task's profiles make no difference",
    "fatigue": "the task's number makes no difference (carryover can make this reject too)",
}
_TIE = 1e-4
"""A cube root magnifies the rounding of a sum near 0."""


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

    _tabular = True

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
        return "Checks of a conjoint's assumptions"

    def _sentences(self) -> list[str]:
        return [
            f"For {self.formula}, on {self.n_rows:,} tasks, with {self.n_resamples:,} copies "
            f"(seed {self.seed}).",
            *(f"The null of {check}: {_NULLS[check]}." for check in self.table["check"]),
            "A small p-value is evidence against the assumption, and `strongest` says where. A large one "
            "doesn't prove it. Adjusted by Holm correction.",
            f"Design fingerprint: {self.fingerprint}",
        ]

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
    rng
        A seed. By default one is drawn, and reported.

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
    seed = seed_of(rng)
    return checks_of(read_question(formula, tasks, design), respondent, task, names, copies, seed)


def checked_names(checks: str | Sequence[str] | None) -> list[str]:
    spelt, given = [name.replace("_", "-") for name in CHECKS], as_names(CHECKS if checks is None else checks)
    names = list(dict.fromkeys(one_of(name, "checks", spelt).replace("-", "_") for name in given))
    if not names:
        raise ArtError("checks is empty. Name some, or leave it out for all three.")
    return names


def checks_of(
    question: Question, respondent: str, task: str, names: list[str], copies: int, seed: int
) -> Checks:
    """`conjoint_checks`, for a question that has been read and options that have been checked."""
    survey = Survey.read(question, respondent, task)
    survey.refuse_dependent_tasks()
    if obstacles := {name: found for name in names if (found := survey.obstacle(name))}:
        others = [name for name in names if name not in obstacles]
        reasons = " ".join(f"The check of {name} can't be made: {why}." for name, why in obstacles.items())
        raise DesignError(reasons + f" For the rest, give checks={others}." * bool(others))
    notes = [note for name in survey.attributes for note in check_question(question, question.model([name]))]
    with one_thread():
        table = pd.DataFrame([_tested(name, survey, copies, seed) for name in names])
    table.insert(3, "adjusted_pvalue", adjusted(table["pvalue"].to_numpy(), "holm"))
    terms = [question.formula.readable(":".join(term)) for term in question.formula.terms if term]
    if set(terms) - set(survey.attributes):
        notes.append("The checks read only the formula's attributes, and none of its other terms.")
    notes += [*question.study.cautions, *question.log.notes]
    return Checks(
        question.formula.text,
        question.log.n_rows,
        copies,
        seed,
        question.design.fingerprint,
        list(dict.fromkeys(notes)),
        table,
    )


def _tested(check: str, survey: Survey, copies: int, seed: int) -> dict[str, Any]:
    scores, tasks = CHECKS[check](survey, copies, seed)
    standings = np.array([probes.standing(values) for _, values in scores])
    statistics = standings.max(axis=0)
    is_empty = np.isinf(statistics[0])
    return {
        "check": check,
        "statistic": 0.0 if is_empty else float(statistics[0]),
        "pvalue": float(np.mean(statistics >= statistics[0] - _TIE)),
        "strongest": "" if is_empty else scores[standings[:, 0].argmax()][0],
        "tasks": tasks,
    }
