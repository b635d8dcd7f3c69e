"""`Question`: a formula and a subset on a study. It finds the targets, and builds their model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from artstat.compiler.design import Design
from artstat.compiler.graph import Graph
from artstat.compiler.values import level_position
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.logged import columns_after_assignment, logged_columns, own_column
from artstat.data.spellings import folded
from artstat.errors import DataError, DesignError, listing
from artstat.language.formula import Formula
from artstat.statistics.base import Statistic
from artstat.statistics.columns import outcome_columns
from artstat.statistics.model import Model
from artstat.statistics.subset import Subset
from artstat.study import subsets
from artstat.study.derived_columns import (
    checked_propensity,
    numeric_columns,
    propensity_columns,
    tracking,
    undeclared,
    usual_propensities,
)
from artstat.study.study import Study
from artstat.study.verdicts import Verdict


@dataclass(frozen=True)
class Question:
    study: Study
    formula: Formula
    caller: Mapping[str, Any]
    """The names that the user's own code can see, which a formula may use."""
    subset: Subset | None = None
    propensity: str | Mapping[str, str] | None = None
    other_readable: tuple[str, ...] = ()
    """The columns that the statistic could read, beyond the formula's."""
    verdicts: dict[tuple[str, ...], list[Verdict]] = field(default_factory=dict)
    """Of the checks that depend on the formula, by the targets that they were run for."""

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
    def readable(self) -> list[str]:
        return [*self.formula.sources, *self.other_readable]

    def for_statistic(self, statistic: Statistic, propensity: Any = None) -> Question:
        """The same question as a test puts it, to be checked afresh. A function may read any column."""
        columns: tuple[str, ...] = ()
        if statistic.reads_any_column:
            columns = tuple(self.log.table.frame.columns.drop_duplicates(keep=False))
        return replace(self, propensity=propensity, other_readable=columns, verdicts={})

    def assigned_in_formula(self) -> list[str]:
        blueprint, names = self.graph.blueprint, self.formula.columns(*self.formula.factors)
        owners = {column: variable.name for column, (variable, _) in blueprint.profile_columns().items()}
        return [
            name
            for name in dict.fromkeys(owners.get(name, name) for name in names)
            if name in self.graph.rules
        ]

    def targets(self, given: Any) -> tuple[str, ...]:
        blueprint = self.graph.blueprint
        if given is not None and (named := blueprint.checked_targets(given)):
            return named
        present = self.assigned_in_formula()
        declared = blueprint.targets if len(blueprint.targets) == 1 else ()
        if len(present) == 1:
            return tuple(present)
        if declared or len(self.graph.rules) == 1:
            return declared or tuple(self.graph.rules)
        if not present:
            raise DataError(
                f"The formula {self.formula.text!r} contains no target. Add one of "
                f"{listing(self.graph.rules)} on the right of ~."
            )
        raise DesignError(
            f"The formula has several assigned variables ({listing(present)}). Say which to test with "
            "target=."
        )

    def model(self, targets: Sequence[str], levels: Sequence[int] | None = None) -> Model:
        recomputed = self._recomputed(targets, self.readable)
        propensities = self.propensity_like(targets, self.readable)
        withheld = [name for name in propensities if self.log.table.find(name) not in recomputed]
        rows = None if self.subset is None else self.subset.rows
        model = Model(self.formula, self.log, targets, self.caller, levels, withheld, recomputed, rows)
        if self.subset is not None:
            read = list(self.subset.columns)
            propensities = [*self._recomputed(targets, read), *self.propensity_like(targets, read)]
            subsets.refuse_dependence(self.subset, model, self.log, propensities)
        return model

    def other_outcomes(self) -> list[str]:
        """Those that the design reads, beyond the formula's own. The null covers them too."""
        own = outcome_columns(self.formula, self.log)
        return [name for name in self.graph.outcomes_read if name not in own]

    def null_covers(self, model: Model) -> str:
        is_narrow = self.subset and not subsets.why_every_row(self.subset, model, self.log, self.graph)
        return "the subset" if is_narrow else "every row"

    def _recomputed(self, targets: Sequence[str], readable: Sequence[str]) -> dict[str, str]:
        """The targets' own columns of propensities that the statistic could read, with whose they are."""
        log, found = self.log, dict[str, str]()
        named = propensity_columns(self.graph, self.propensity, targets)
        computed_in_r = self.formula.sources[len(self.formula.aliases) :]
        read = set(map(folded, readable)) - set(map(folded, computed_in_r))
        for name in targets:
            variable = log.blueprint.variables[name]
            columns = [checked_propensity(log, named[name], variable)] if name in named else []
            columns += [column for column, _ in undeclared(log, usual_propensities(variable))]
            columns += filter(None, [own_column(variable)])  # even if it is declared as a Covariate
            if logged_columns(variable) or variable.law != "Logged":
                found |= {log.table.require(column): name for column in columns if folded(column) in read}
        return found

    def laws_used(self, targets: Sequence[str]) -> dict[str, bool]:
        """The variables whose laws a test of `targets` uses, and whether the targets can change each law."""
        follows = {
            name: any(read.name in targets for read in rule.reads) for name, rule in self.graph.rules.items()
        }
        return {name: changes for name, changes in follows.items() if changes or name in targets}

    def propensity_like(self, targets: Sequence[str], readable: Sequence[str]) -> list[str]:
        """Those of the `readable` columns that seem to hold propensities which follow the targets."""
        # An outcome that is 1 just where the likelier level was drawn is an effect, not a propensity.
        outcome = self.formula.aliases.get(self.formula.response)
        # A stage's logged probabilities are part of its past, and so the same in its copies.
        blueprint = self.log.blueprint
        given = [x for v in blueprint.assigned if not columns_after_assignment(v) for x in logged_columns(v)]
        columns = numeric_columns(self.log, (n for n in readable if n not in (outcome, *given)))
        later = {folded(x) for name in targets for x in columns_after_assignment(blueprint.variables[name])}
        found = [name for name in readable if folded(name) in later]
        for name, changes in self.laws_used(targets).items() if columns else ():
            found += [column for column in columns if folded(column) == folded(name + PROPENSITY_SUFFIX)]
            found += tracking(
                self.study.trace(name),
                self.log,
                columns,
                of_any_level=changes and self.graph.rules[name].known,
            )
        return list(dict.fromkeys(found))


def compared_levels(graph: Graph, targets: Sequence[str], levels: Any) -> tuple[int, ...] | None:
    """The codes of the levels that are to be compared."""
    if levels is None:
        return None
    variable = graph.blueprint.variables[targets[0]]
    if len(targets) > 1 or not variable.levels:
        raise DesignError("levels= compares levels of one target that has them. Give one such target.")
    listed = [levels] if isinstance(levels, str) or not hasattr(levels, "__iter__") else list(levels)
    codes = tuple(dict.fromkeys(level_position(level, variable.levels, variable.name) for level in listed))
    if len(codes) < 2:
        raise DesignError(f"levels= needs at least two different levels to compare; got {listed!r}.")
    return codes


def level_groups(graph: Graph, target: str, levels: Sequence[int] | None) -> tuple[int, ...] | None:
    """The compared levels form one group, and every other level one of its own; per profile, for a pair."""
    variable = graph.blueprint.variables[target]
    if not levels or len(levels) == (count := len(variable.levels)):
        return None
    groups = [levels[0] if code in levels else code for code in range(count)]
    return tuple(a * count + b for a in groups for b in groups) if variable.paired else tuple(groups)
