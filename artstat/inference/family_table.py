"""Gathering the results of a family's tests into one table, and their notes into one list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.inference.best_rank import CombinedResult
from artstat.inference.corrections import adjusted
from artstat.inference.result import TRY_STAGEWISE, Result, contradicts_design, weights_caution
from artstat.inference.stagewise.result import StagewiseResult
from artstat.study.question import Question


@dataclass(frozen=True)
class FamilyMember:
    """What one test of a family is about."""

    question: Question
    target: str
    pair: tuple[Any, Any] | None = None
    """The level and the reference that it compares. None if it tests all levels."""

    @property
    def outcome(self) -> str:
        return self.question.outcome

    def cells(self) -> dict[str, Any]:
        """The start of its row in the table."""
        if self.pair is None:
            return {"outcome": self.outcome, "target": self.target}
        level, reference = self.pair
        return {"outcome": self.outcome, "target": self.target, "level": level, "reference": reference}

    def __str__(self) -> str:
        if self.pair is None:
            return self.target
        level, reference = self.pair
        return f"{level} against {reference}"


def family_table(members: list[FamilyMember], results: list[Result], correction: str) -> pd.DataFrame:
    """A row for each test."""
    pvalues = np.array([result.pvalue for result in results])
    table = pd.DataFrame([member.cells() for member in members])
    table["statistic"] = np.array([result.statistic for result in results])
    table["pvalue"] = pvalues
    table["adjusted_pvalue"] = adjusted(pvalues, correction)
    table["n_resamples"] = np.array([result.n_resamples for result in results])
    table["exact"] = np.array([result.exact for result in results])
    table["effective_sample_size"] = np.array([result.effective_sample_size for result in results])
    table["method"] = [result.method for result in results]
    if any(isinstance(result, StagewiseResult) for result in results):
        table[["pvalue_low", "pvalue_high"]] = [result.pvalue_interval for result in results]
    if any(isinstance(result, CombinedResult) for result in results):
        table["leading"] = [_leading_components(result) for result in results]
    if any(result.other_outcomes for result in results):
        table["other_outcomes"] = [", ".join(result.other_outcomes) for result in results]
    return table


def _leading_components(result: Result) -> str:
    if isinstance(result, CombinedResult):
        return ", ".join(result.leading)
    return ""


def family_notes(members: list[FamilyMember], results: list[Result]) -> list[str]:
    """The tests' notes, each once. A note that only some tests have says which outcome or test it is of."""
    by_outcome: dict[str, list[Result]] = {}
    for member, result in zip(members, results, strict=True):
        by_outcome.setdefault(member.outcome, []).append(result)
    of_all = _shared_notes(results)
    of_outcome = {outcome: _shared_notes(own) for outcome, own in by_outcome.items()}

    notes = []
    for member, result in zip(members, results, strict=True):
        for note in result.notes[len(result.overruled) :]:  # the family has those itself
            if note in of_all:
                notes.append(note)
            elif note in of_outcome[member.outcome]:
                notes.append(f"{member.outcome}: {note}")
            elif len(by_outcome) > 1:
                notes.append(f"{member.outcome}, {member}: {note}")
            else:
                notes.append(f"{member}: {note}")
    return list(dict.fromkeys(notes))


def _shared_notes(results: list[Result]) -> set[str]:
    shared = set(results[0].notes)
    for result in results:
        shared.intersection_update(result.notes)
    return shared


def family_caution(results: list[Result]) -> str | None:
    """One caution for all the tests whose weights call for one."""
    n_misfits = sum(contradicts_design(result) for result in results)
    if n_misfits:
        return (
            f"Draw no conclusion from these p-values. In {n_misfits} of the tests the weights show that the "
            "log doesn't seem to come from this design. Run audit on it."
        )
    n_weak = sum(weights_caution(result) is not None for result in results)
    if n_weak:
        return (
            f"In {n_weak} of the tests the effective sample size is too small to give much power. "
            f"{TRY_STAGEWISE}"
        )
    return None
