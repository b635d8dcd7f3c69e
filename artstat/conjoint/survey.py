"""`Survey`: a conjoint's tasks by respondent and number, as its checks read them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.rules import Rule
from artstat.conjoint.choices import refuse_lopsided_choice
from artstat.data.log import Log
from artstat.errors import ArtError, DataError, DesignError, listing
from artstat.model_frame.columns import FormulaColumns
from artstat.model_frame.factors import is_row_wise
from artstat.model_frame.model import Model
from artstat.study.question import Question


@dataclass(frozen=True)
class Survey:
    """A question about a log in which each row is one task of one respondent."""

    question: Question
    model: Model
    attributes: list[str]
    """Those in the formula."""
    respondents: np.ndarray
    """Each task's respondent, numbered from 0."""
    numbers: np.ndarray
    """Each task's place among the numbers that occur, from 0."""

    @classmethod
    def read(cls, question: Question, respondent: Any, task: Any) -> Survey:
        """`respondent` and `task` are the user's names for those columns."""
        log = question.log
        _check_column(log, "respondent", respondent)
        _check_column(log, "task", task)
        attributes = _attributes_in_formula(question)
        model = _model_of_outcome(question, attributes[0])

        respondents, _ = pd.factorize(log.groups(respondent))
        ranks = log.table.ranks(task)
        if ranks is None:
            raise DataError(f"The values of {task!r} have no order. Number each respondent's tasks 1, 2, 3.")
        numbers = log.in_order(ranks)
        is_repeated = pd.DataFrame({"respondent": respondents, "number": numbers}).duplicated()
        if is_repeated.any():
            raise DataError(
                f"The {respondent!r} and {task!r} in {log.where(int(is_repeated.argmax()))} repeat an "
                "earlier row's. Each task needs one row, and a number of its own."
            )
        return cls(question, model, attributes, respondents, numbers)

    @property
    def paired(self) -> list[Rule]:
        """The rules of all the design's attributes, whether or not the formula has them."""
        return [rule for rule in self.question.graph.rules.values() if rule.variable.paired]

    def with_previous(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the even tasks that have an outcome and follow a logged task, and of those tasks."""
        order = np.lexsort((self.numbers, self.respondents))
        earlier = order[:-1]
        later = order[1:]
        same_respondent = self.respondents[earlier] == self.respondents[later]
        are_consecutive = np.diff(self.numbers[order]) == 1
        earlier_is_odd = self.numbers[earlier] % 2 == 0  # the first task has the number 0
        kept = same_respondent & are_consecutive & earlier_is_odd & self.model.answered[later]
        return later[kept], earlier[kept]


def _check_column(log: Log, role: str, name: Any) -> None:
    if not isinstance(name, str):
        raise ArtError(f"{role} takes the name of a column; got {name!r:.80}.")
    log.table.require(name, f"the {role}")
    log.table.refuse_rounded_ids(name)


def _attributes_in_formula(question: Question) -> list[str]:
    """The Paired variables with several levels that the formula has by their plain names."""
    rules = question.graph.rules
    pairs = FormulaColumns(question.formula, question.log).pairs
    undeclared = sorted(pairs - rules.keys())
    if undeclared:
        raise DesignError(f"The design doesn't say how {listing(undeclared)} was drawn. Declare it.")
    attributes = []
    for name in question.assigned_in_formula():
        if name in pairs and len(rules[name].variable.levels) > 1:
            attributes.append(name)
    if not attributes:
        raise DataError(
            f"{question.formula.text!r} has no Paired attribute by its plain name. Add those to check."
        )
    return attributes


def _model_of_outcome(question: Question, attribute: str) -> Model:
    """A model that stacks the two profiles' outcomes. Any attribute serves as its target."""
    formula = question.formula
    model = question.model([attribute])
    if model.scored or not is_row_wise(formula.response, formula.aliases):
        raise DataError(
            f"{formula.readable(formula.response)} may read other tasks' outcomes, which a check must "
            "keep apart. Use an outcome that each task gives by itself."
        )
    refuse_lopsided_choice(question, model)
    return model
