"""`Question`: a formula and a subset on a study. It finds the targets, and builds their model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.compiler.dependence import reads_any_of
from artstat.compiler.design import Design
from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.compiler.values import level_position
from artstat.data.codes import joined
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.spellings import folded
from artstat.errors import DataError, DesignError, listing
from artstat.language.formula import Formula, left_side
from artstat.model_frame.columns import namespace_for, outcome_columns, with_sides
from artstat.model_frame.model import Model
from artstat.model_frame.response import scored
from artstat.model_frame.strata import without_strata
from artstat.model_frame.subset import Subset
from artstat.statistics.base import Statistic
from artstat.study import subsets
from artstat.study.derived_columns import (
    check_named_propensity,
    propensity_columns,
    undeclared,
    usual_propensities,
)
from artstat.study.made_columns.column import HeldColumn
from artstat.study.made_columns.search import FALSE_ALARMS_IN_FUNCTION, ColumnSearch, Sign
from artstat.study.study import Study
from artstat.study.verdicts import Verdict, is_enforced, overruled_in


@dataclass(frozen=True)
class Question:
    """What is asked of a study. `read_question` makes one from a user's arguments."""

    study: Study
    formula: Formula
    caller: Mapping[str, Any]
    """The names that the user's own code can see, which a formula may use."""
    subset: Subset | None = None
    n_outcomes: int = field(default=1, kw_only=True)
    """How many the call asks about. They share the checks' false alarms."""
    propensity: str | Mapping[str, str] | None = None
    other_readable: tuple[str, ...] = ()
    """The columns that the statistic could read, beyond the formula's."""
    verdicts: dict[tuple[str, ...], list[Verdict]] = field(default_factory=dict)
    """Those of the checks that depend on the formula, by the targets that they were run for."""
    in_file_order: Question | None = None
    """The question that this one was reordered from. The checks read that, since order is evidence too."""
    _made: dict[tuple[str, ...], dict[str, tuple[str, Sign]]] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def graph(self) -> Graph:
        return self.study.graph

    @property
    def log(self) -> Log:
        return self.study.log

    @property
    def outcome(self) -> str:
        """Its name in results: the column's, or else the left side as it was written."""
        return self.formula.aliases.get(self.formula.response) or left_side(self.formula.text)

    @property
    def scored(self) -> dict[str, str]:
        """The code of each argument of rank(), Surv() or rmst(). It is empty for any other left side."""
        return scored(self.formula, namespace_for(self.formula, self.log, self.caller)) or {}

    @property
    def readable(self) -> list[str]:
        """All the columns that the statistic could read."""
        return [*self.formula.sources, *self.other_readable]

    @property
    def all_verdicts(self) -> list[Verdict]:
        """Those of every check that has run so far, on the log or on this question."""
        of_the_question = [verdict for verdicts in self.verdicts.values() for verdict in verdicts]
        return [*self.study.verdicts, *of_the_question]

    @property
    def overruled(self) -> list[str]:
        """The refusals that `accept=` has overruled so far. A result states them first."""
        return overruled_in(self.all_verdicts)

    def for_statistic(self, statistic: Statistic, propensity: Any = None) -> Question:
        """The same question as a test puts it, to be checked afresh. A function may read any column."""
        columns: tuple[str, ...] = ()
        if statistic.reads_any_column:
            columns = tuple(self.log.table.frame.columns.drop_duplicates(keep=False))
        return replace(self, propensity=propensity, other_readable=columns, verdicts={}, _made={})

    def assigned_in_formula(self) -> list[str]:
        """The assigned variables on the right of the formula, by name or by one profile's column.

        One that only gives the strata is not among them.
        """
        profile_columns = self.graph.blueprint.profile_columns()
        names = []
        formula = without_strata(self.formula, self.caller)
        for column in formula.columns(*formula.factors):
            name = profile_columns[column][0].name if column in profile_columns else column
            if name in self.graph.rules and name not in names:
                names.append(name)
        return names

    def targets(self, given: Any) -> tuple[str, ...]:
        """The variables that `target=` names, or else the only one that could be meant."""
        blueprint = self.graph.blueprint
        named = () if given is None else blueprint.checked_targets(given)
        if named:
            return named
        in_formula = self.assigned_in_formula()
        for candidates in (in_formula, blueprint.targets, self.graph.rules):
            if len(candidates) == 1:
                return tuple(candidates)
        if not in_formula:
            raise DataError(
                f"The formula {self.formula.text!r} contains no target. Add one of "
                f"{listing(self.graph.rules)} on the right of ~."
            )
        raise DesignError(
            f"The formula has several assigned variables ({listing(in_formula)}). Say which to test with "
            "target=."
        )

    def model(self, targets: Sequence[str], levels: Sequence[int] | None = None) -> Model:
        """The formula's model for these targets.

        A column of propensities follows the targets, so it is computed again for each copy or else withheld.
        So is any other that was made from them, if only a user's function could read it.
        """
        recomputed = self._recomputed(targets, self.readable)
        propensities = self.propensity_like(targets, self.readable)
        withheld = [name for name in propensities if self.log.table.find(name) not in recomputed]
        # A simulated log has no verdicts, and no such column.
        if self.study.verdicts and is_enforced("columns", self.study.accepted):
            withheld += self.made_from(targets)
        rows = None if self.subset is None else self.subset.rows
        model = Model(self.formula, self.log, targets, self.caller, levels, withheld, recomputed, rows)
        if self.subset is not None:
            read = list(self.subset.columns)
            in_subset = [*self._recomputed(targets, read), *self.propensity_like(targets, read)]
            subsets.refuse_dependence(self.subset, model, self.log, in_subset)
        return model

    def other_outcomes(self) -> list[str]:
        """The outcomes that the design reads, beyond the formula's own. The null covers them too."""
        own = outcome_columns(self.formula, self.log)
        return [name for name in self.graph.outcomes_read if name not in own]

    def null_covers(self, model: Model, replays_updates: bool = True) -> str:
        """The rows in which the null says that there is no effect: "every row" or "the subset"."""
        replayed = self.graph if replays_updates else None
        if self.subset is None or subsets.why_every_row(self.subset, model, self.log, replayed):
            return "every row"
        return "the subset"

    def laws_used(self, targets: Sequence[str]) -> list[str]:
        """The variables whose laws a test of `targets` uses: those, and any other whose rule reads them."""
        rules = self.graph.rules
        return [name for name, rule in rules.items() if name in targets or reads_any_of(rule, targets)]

    def _recomputed(self, targets: Sequence[str], readable: Sequence[str]) -> dict[str, str]:
        """The targets' own columns of propensities that are `readable`: by header, whose each is."""
        named = propensity_columns(self.graph, self.propensity, targets)
        # What R computed from a column before sending it can't be computed again here.
        computed_in_r = self.formula.sources[len(self.formula.aliases) :]
        read = {folded(name) for name in readable} - {folded(name) for name in computed_in_r}

        owners = {}
        for name in targets:
            rule = self.graph.rules[name]
            columns = self._own_propensities(rule, named.get(name))
            if rule.gives_copies_propensities:
                for column in columns:
                    if folded(column) in read:
                        owners[self.log.table.require(column)] = name
        return owners

    def _own_propensities(self, rule: Rule, named: str | None) -> list[str]:
        """The columns that are said, by `propensity=` or by their names, to hold a variable's propensity."""
        columns = []
        if named is not None:
            check_named_propensity(self.log, named, rule)
            columns.append(named)
        columns += undeclared(self.log, usual_propensities(rule))
        logged = rule.own_probability_column
        if logged:  # even if it is declared as a Covariate
            columns.append(logged)
        return columns

    def propensity_like(self, targets: Sequence[str], readable: Sequence[str]) -> list[str]:
        """Those of the `readable` columns that are named as propensities which follow the targets."""
        usual = [name + PROPENSITY_SUFFIX for name in self.laws_used(targets)]
        named = undeclared(self.log, usual)
        for name in targets:
            named += self.graph.rules[name].columns_after_assignment
        spellings = set(map(folded, named))
        return [column for column in dict.fromkeys(readable) if folded(column) in spellings]

    def made_from(self, targets: Sequence[str]) -> dict[str, tuple[str, Sign]]:
        """The target and the sign of each column that was made from one, if only a function could read it.

        Any of them may be another outcome, so it isn't enough that the target affects one.
        """
        if not self.other_readable:
            return {}
        if tuple(targets) not in self._made:
            self._made[tuple(targets)] = self._search_other_readable(targets)
        return self._made[tuple(targets)]

    def _search_other_readable(self, targets: Sequence[str]) -> dict[str, tuple[str, Sign]]:
        known = [*with_sides(self.formula.sources, self.log), *self._recomputed(targets, self.readable)]
        known += self.propensity_like(targets, self.readable)
        for rule in self.graph.rules.values():
            known += rule.probability_columns  # a stage's are part of its past, and so the same in its copies
        passed_over = set(map(folded, known))
        names = [
            name for name in undeclared(self.log, self.other_readable) if folded(name) not in passed_over
        ]

        outcomes = list(HeldColumn.read_all(self.log, outcome_columns(self.formula, self.log)).values())
        made = {}
        for target in targets:
            search = ColumnSearch(self.study, target, targets, FALSE_ALARMS_IN_FUNCTION, len(names), outcomes)
            for name in names:
                column = HeldColumn.read(self.log, name)
                sign = None if column is None else search.in_possible_outcome(column)
                if sign is not None:
                    made[name] = (target, sign)
        return made


def compared_levels(graph: Graph, targets: Sequence[str], levels: Any) -> tuple[int, ...] | None:
    """The codes of the levels that `levels=` names, or None if it wasn't given."""
    if levels is None:
        return None
    variable = graph.blueprint.variables[targets[0]]
    if len(targets) > 1 or not variable.levels:
        raise DesignError("levels= compares levels of one target that has them. Give one such target.")
    is_single = isinstance(levels, str) or not hasattr(levels, "__iter__")
    listed = [levels] if is_single else list(levels)
    positions = [level_position(level, variable.levels, variable.name) for level in listed]
    codes = tuple(dict.fromkeys(positions))
    if len(codes) < 2:
        raise DesignError(f"levels= needs at least two different levels to compare; got {listed!r}.")
    return codes


def level_groups(graph: Graph, target: str, levels: Sequence[int] | None) -> tuple[int, ...] | None:
    """A group for each of the target's codes, within which a copy may change it. None if all are compared.

    The compared levels form one group, and every other level one of its own. That holds for each profile of
    a pair.
    """
    variable = graph.blueprint.variables[target]
    n_levels = len(variable.levels)
    if not levels or len(levels) == n_levels:
        return None
    group_of_level = np.arange(n_levels)
    group_of_level[list(levels)] = levels[0]
    by_column = [group_of_level[codes] for codes in variable.split(np.arange(variable.size))]
    return tuple(joined(variable, by_column).tolist())
