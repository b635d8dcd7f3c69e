"""A conjoint's tasks by respondent and number, and the reasons why a check may not hold for them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.conjoint.choices import refuse_lopsided_choice
from artstat.data.classes import row_classes
from artstat.engine.chances import own_probabilities
from artstat.engine.interchangeable import adapts
from artstat.engine.setting import make_setting
from artstat.errors import ArtError, DataError, DesignError, listing
from artstat.statistics.columns import FormulaColumns
from artstat.statistics.factors import is_row_wise
from artstat.statistics.model import Model
from artstat.study.question import Question

_FALSE_ALARMS, _LONGEST_GAP = 1e-7, 12


@dataclass(frozen=True)
class Survey:
    question: Question
    model: Model
    attributes: list[str]
    """Those in the formula."""
    respondents: np.ndarray
    numbers: np.ndarray
    """Each task's place among the numbers that occur, from 0."""

    @classmethod
    def read(cls, question: Question, respondent: Any, task: Any) -> Survey:
        log, formula, rules = question.log, question.formula, question.graph.rules
        for option, name in (("respondent", respondent), ("task", task)):
            if not isinstance(name, str):
                raise ArtError(f"{option} takes the name of a column; got {name!r:.80}.")
            log.table.require(name, f"the {option}")
            log.table.refuse_rounded_ids(name)
        pairs = FormulaColumns(formula, log).pairs
        if undeclared := sorted(pairs - rules.keys()):
            raise DesignError(f"The design doesn't say how {listing(undeclared)} was drawn. Declare it.")
        named = (name for name in question.assigned_in_formula() if name in pairs)
        if not (attributes := [name for name in named if len(rules[name].variable.levels) > 1]):
            raise DataError(
                f"{formula.text!r} has no Paired attribute by its plain name. Add those to check."
            )
        model = question.model(attributes[:1])
        if model.scored or not is_row_wise(formula.response, formula.aliases):
            raise DataError(
                f"{formula.readable(formula.response)} may read other tasks' outcomes, which a check must "
                "keep apart. Use an outcome that each task gives by itself."
            )
        refuse_lopsided_choice(question, model)
        respondents = pd.factorize(log.groups(respondent))[0]
        if (ranks := log.table.ranks(task)) is None:
            raise DataError(f"The values of {task!r} have no order. Number each respondent's tasks 1, 2, 3.")
        survey = cls(question, model, attributes, respondents, log.in_order(ranks))
        if (again := pd.DataFrame({"who": respondents, "when": survey.numbers}).duplicated()).any():
            raise DataError(
                f"The {respondent!r} and {task!r} in {log.where(int(again.argmax()))} repeat an earlier "
                "row's. Each task needs one row, and a number of its own."
            )
        return survey

    @property
    def paired(self) -> list[Rule]:
        return [rule for rule in self.question.graph.rules.values() if rule.variable.paired]

    def with_previous(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the even tasks that have an outcome and follow a logged task, and of those tasks."""
        order = np.lexsort((self.numbers, self.respondents))
        odd, even = order[:-1], order[1:]
        follows = (self.respondents[odd] == self.respondents[even]) & (np.diff(self.numbers[order]) == 1)
        kept = follows & (self.numbers[odd] % 2 == 0) & self.model.answered[even]
        return even[kept], odd[kept]

    def refuse_dependent_tasks(self) -> None:
        """For all checks."""
        rules, needs = (
            self.question.graph.rules.values(),
            "The checks need tasks that were drawn independently",
        )
        if adaptive := [rule.name for rule in rules if adapts([rule])]:
            raise DesignError(
                f"{needs}, but the probabilities of {listing(adaptive)} adapt, or are Logged. "
                "Check a stage in which they didn't, with that stage's design."
            )
        for rule in rules:
            shares_noise = rule.noisy and self.question.log.batch_starts is not None
            if self._involves_profiles(rule) and (rule.joint or rule.firsts or shares_noise):
                raise DesignError(f"{needs}, but one draw of {rule.name!r} serves several tasks.")
        for problem in self._repeats():
            raise DataError(
                f"{needs}, but {problem}, far more than the design would give. Leave out the task that was "
                "fixed or repeated."
            )

    def _involves_profiles(self, rule: Rule) -> bool:
        graph = self.question.graph
        return any(
            x.variable.paired for x in [rule, *(graph.rules[x.name] for x in graph.parents(rule.name))]
        )

    def _probabilities(self, rules: list[Rule], copies: dict[str, np.ndarray]) -> np.ndarray:
        graph, log = self.question.graph, self.question.log
        setting = make_setting(assignment_plan(graph).without_noise(), log)
        return np.prod([own_probabilities(graph, setting, rule.name, copies) for rule in rules], axis=0)

    def _both_ways(self) -> dict[str, np.ndarray]:
        """Every assigned variable as observed, and with the profiles swapped."""
        log, found = self.question.log, {}
        for name, rule in self.question.graph.rules.items():
            codes = swapped = log.assigned(name)
            if rule.variable.paired:
                left, right = rule.variable.split(codes)
                swapped = right * len(rule.variable.levels) + left
            found[name] = np.stack([codes, swapped])
        return found

    def _repeats(self) -> Iterator[str]:
        """A task that matches the one before it in some order does so by chance with its own probability."""
        from scipy.special import pdtrc

        n, both = len(self.numbers), self._both_ways()
        kinds = (
            row_classes((both[rule.name].ravel() for rule in self.paired), 2 * n)[0].reshape(2, n).min(axis=0)
        )
        chances = self._probabilities(self.paired, both).sum(axis=0)
        rows = pd.DataFrame(
            {"who": self.respondents, "number": self.numbers, "kind": kinds, "chance": chances}
        )
        rows = rows.sort_values(["who", "number"])
        own, by_number = rows.groupby("who"), rows.groupby("number")
        again = "repeat an earlier one of the same respondent"
        searches = [
            (rows.duplicated(["who", "kind"]), own.cumcount(), 0 * rows["number"], again),
            (by_number["kind"].diff() == 0, 1, rows["number"], "are the same as the previous respondent's"),
        ]
        searches += ((own["kind"].diff(lag) == 0, 1, rows["number"], again) for lag in range(1, _LONGEST_GAP))
        for matches, tries, groups, what in searches:
            counts, expected = (np.bincount(groups, x) for x in (matches, rows["chance"] * tries))
            is_odd = (counts > 0) & (pdtrc((counts - 1).clip(min=0), 1.2 * expected + 1) < _FALSE_ALARMS)
            if is_odd.any():
                yield f"{counts[is_odd].sum():,.0f} tasks {what}"

    def obstacle(self, check: str) -> str | None:
        """Why this one check would be invalid or empty."""
        if check == "profile_order":
            return self._unequal_sides()
        if check == "carryover":
            return None if len(self.with_previous()[0]) else "no answered even task follows an odd one"
        return self._unequal_tasks() if np.bincount(self.respondents).max() > 1 else "nobody has two tasks"

    def _unequal_sides(self) -> str | None:
        both = self._both_ways()
        for rule in self.question.graph.rules.values():
            if self._involves_profiles(rule):
                observed, swapped = self._probabilities([rule], both)
                if not rule.without_noise or not np.allclose(observed, swapped, rtol=1e-9, atol=0):
                    return f"the design of {rule.name!r} may not treat left and right alike"
        return None

    def _unequal_tasks(self) -> str | None:
        log, firsts = self.question.log, row_classes([self.respondents], len(self.numbers))[1]

        def varies(name: str) -> bool:
            classes = log.classes([name])[0]
            return bool((classes != classes[firsts][self.respondents]).any())

        for name, rule in self.question.graph.rules.items():
            if (rule.joint or rule.firsts) and not varies(name):
                continue
            given = [x.name for x in rule.reads if x.name not in self.question.graph.rules]
            causes = [*filter(varies, given), *["t"] * rule.reads_time]
            if causes or rule.joint or rule.firsts:
                cause = f"it follows {listing(causes)}" if causes else "its rows are drawn together"
                return f"a respondent's tasks may differ in the law of {name!r}, as {cause}"
        return None
