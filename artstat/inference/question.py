"""What a user asks, checked once: which variables, which levels, and by which plan."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.values import level_position
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.logged import columns_after_assignment, lacks_row_laws, logged_columns, own_column
from artstat.data.matching import read_log
from artstat.data.spellings import folded
from artstat.engine.impossible import refuse_impossible
from artstat.engine.trace import RowLaws
from artstat.errors import KEEP_ALL_ROWS, DataError, DesignError, listing
from artstat.inference import subgroup
from artstat.inference.audit.misfit import FALSE_ALARMS, FEWEST_ROWS, worst_misfit
from artstat.inference.audit.propensity import propensity_columns
from artstat.inference.propensities import (
    checked_propensity,
    first_difference,
    numeric_columns,
    recodings,
    tracking,
    undeclared,
    usual_propensities,
    weightings,
)
from artstat.language.advice import as_name
from artstat.language.formula import Formula, words_in
from artstat.statistics.base import Statistic
from artstat.statistics.columns import outcome_columns, read_formula
from artstat.statistics.model import Model
from artstat.statistics.subset import Subset
from artstat.system.cautions import user_frame, warn


def caller_names() -> dict[str, Any]:
    """What the user's own code can see, for the functions and constants in a formula."""
    frame = user_frame()
    return {} if frame is None else {**frame.f_globals, **frame.f_locals}


@dataclass(frozen=True)
class Study:
    """A log that fits its design, and a formula on it."""

    design: Design
    log: Log
    formula: Formula
    caller: Mapping[str, Any]
    cautions: tuple[str, ...] = ()
    readable: tuple[str, ...] = ()
    """The columns that the statistic could read."""
    propensity: str | Mapping[str, str] | None = None
    subset: Subset | None = None
    _traces: dict[str, RowLaws] = field(default_factory=dict)
    _warned: dict[tuple[str, ...], list[str]] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        formula: str | Formula,
        data: Any,
        design: Design,
        order_by: Any,
        statistic: Statistic | None = None,
        propensity: Any = None,
        subset: Any = None,
        allows_peeking: bool = False,
        size: int | None = None,
    ) -> Study:
        """`size` is the planned number of rows, if the design declares none."""
        graph = graph_of(design)
        blueprint = graph.blueprint if design.n or not size else replace(graph.blueprint, n=size)
        log = read_log(data, blueprint, order_by, [*words_in(formula), *words_in(subset)])
        parsed = read_formula(formula, log)
        refuse_impossible(graph, log)
        cautions, planned = [], max(log.planned_n, log.table.origin.last_look or 0)
        if log.n_rows < planned and not allows_peeking:
            cautions.append(
                f"The log has {log.n_rows:,} of the planned {planned:,} rows. The p-value doesn't "
                "cover peeking: it holds only if the decision to test now didn't rest on the results so far. "
                "To look early, use sequential_test, or effects with anytime=True. "
                f"If rows were filtered out, give them all. {KEEP_ALL_ROWS}"
            )
        if (ran := log.ran_under) and ran != design.fingerprint:
            cautions.append(
                "These rows come from an experiment file that ran another design. The p-value holds only if "
                "the given design assigns in the same way. The file's own is Experiment(path).design."
            )
        for caution in cautions:
            warn(caution)
        readable = parsed.sources
        if statistic is not None and statistic.reads_any_column:
            readable += list(log.table.frame.columns.drop_duplicates(keep=False))
        caller = caller_names()
        if isinstance(data, Mapping) and isinstance(subset, pd.Series):  # whose columns go by position too
            subset = subset.reset_index(drop=True)
        chosen = None if subset is None else Subset.read(subset, log, caller)
        return cls(design, log, parsed, caller, tuple(cautions), tuple(readable), propensity, chosen)

    @property
    def graph(self) -> Graph:
        return graph_of(self.design)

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
        recomputed = self._recomputed(targets)
        withheld = [
            name for name in self.propensity_like(targets) if self.log.table.find(name) not in recomputed
        ]
        rows = None if self.subset is None else self.subset.rows
        model = Model(self.formula, self.log, targets, self.caller, levels, withheld, recomputed, rows)
        if self.subset is not None:
            reading = replace(self, readable=tuple(self.subset.columns))
            propensities = [*reading._recomputed(targets), *reading.propensity_like(targets)]
            subgroup.refuse_dependence(self.subset, model, self.log, propensities)
        return model

    def other_outcomes(self) -> list[str]:
        """Those that the design reads, beyond the formula's own. The null covers them too."""
        own = outcome_columns(self.formula, self.log)
        return [name for name in self.graph.outcomes_read if name not in own]

    def null_covers(self, model: Model) -> str:
        is_narrow = self.subset and not subgroup.why_every_row(self.subset, model, self.log, self.graph)
        return "the subset" if is_narrow else "every row"

    def _recomputed(self, targets: Sequence[str]) -> dict[str, str]:
        """The targets' own columns of propensities that the statistic could read, with whose they are."""
        log, found = self.log, dict[str, str]()
        named = propensity_columns(self.graph, self.propensity, targets)
        computed_in_r = self.formula.sources[len(self.formula.aliases) :]
        read = set(map(folded, self.readable)) - set(map(folded, computed_in_r))
        for name in targets:
            variable = log.blueprint.variables[name]
            columns = [checked_propensity(log, named[name], variable)] if name in named else []
            columns += [column for column, _ in undeclared(log, usual_propensities(variable))]
            columns += filter(None, [own_column(variable)])  # even if it is declared as a Covariate
            if logged_columns(variable) or variable.law != "Logged":
                found |= {log.table.require(column): name for column in columns if folded(column) in read}
        return found

    def _resting_on(self, targets: Sequence[str]) -> dict[str, bool]:
        """The variables whose laws a test of `targets` uses, and whether the targets can change each law."""
        follows = {
            name: any(read.name in targets for read in rule.reads) for name, rule in self.graph.rules.items()
        }
        return {name: changes for name, changes in follows.items() if changes or name in targets}

    def _trace(self, name: str) -> RowLaws:
        if name not in self._traces:
            self._traces[name] = RowLaws.of(self.graph, self.log, self.graph.rules[name])
        return self._traces[name]

    def propensity_like(self, targets: Sequence[str]) -> list[str]:
        # An outcome that is 1 just where the likelier level was drawn is an effect, not a propensity.
        outcome = self.formula.aliases.get(self.formula.response)
        # A stage's logged probabilities are part of its past, and so the same in its copies.
        blueprint = self.log.blueprint
        given = [x for v in blueprint.assigned if not columns_after_assignment(v) for x in logged_columns(v)]
        columns = numeric_columns(self.log, (n for n in self.readable if n not in (outcome, *given)))
        later = {folded(x) for name in targets for x in columns_after_assignment(blueprint.variables[name])}
        found = [name for name in self.readable if folded(name) in later]
        for name, changes in self._resting_on(targets).items() if columns else ():
            found += [column for column in columns if folded(column) == folded(name + PROPENSITY_SUFFIX)]
            found += tracking(
                self._trace(name), self.log, columns, of_any_level=changes and self.graph.rules[name].known
            )
        return list(dict.fromkeys(found))

    def notes(self, model: Model, check_fit: bool = True) -> list[str]:
        """What a reader of the result should know. Ask last, since reading columns adds to it."""
        notes = list(self.cautions)
        if check_fit:
            notes += self.warnings(model)
        if self.subset is not None:
            notes.append(subgroup.note(self.subset, model, self.log, self.graph))
        if others := self.other_outcomes():
            notes.append(
                f"The design also reads the outcome {listing(others)}, so the null includes no effect on "
                "that."
            )
        if model.missing_outcomes:
            notes.append(
                f"{model.missing_outcomes:,} of the rows have no outcome. They are replayed but left out of "
                "the statistic, and the null includes no effect on whether an outcome is missing."
            )
        return notes + self.log.notes

    def warnings(self, model: Model) -> list[str]:
        """Each is given once, however many tests share the study."""
        targets = tuple(dict.fromkeys(column.variable.name for column in model.target_columns.values()))
        if targets not in self._warned:
            self._warned[targets] = [
                *self._misfits(targets),
                *self._recodings(targets, model.recomputed),
                *self._other_propensities(model),
                *self._picked_by_level(model),
            ]
            for caution in self._warned[targets]:
                warn(caution)
        return self._warned[targets]

    def _misfits(self, targets: Sequence[str]) -> Iterator[str]:
        log, outcomes = self.log, subgroup.outcomes_of(self.formula, self.log)
        for name in self._resting_on(targets) if log.n_rows >= FEWEST_ROWS else ():
            if lacks_row_laws(log, log.blueprint.variables[name]):
                continue
            found = worst_misfit(self._trace(name), log, outcomes)
            if found is not None and found.pvalue < FALSE_ALARMS / len(self.graph.rules):
                yield (
                    f"The log doesn't seem to fit the design, so the result may be wrong. For {name!r}, "
                    f"{found.finding}. Run audit on it."
                )

    def _picked_by_level(self, model: Model) -> Iterator[str]:
        known = (
            name for name in model.targets if not lacks_row_laws(self.log, self.log.blueprint.variables[name])
        )
        if (subset := self.subset) is not None:
            yield from filter(
                None, (subgroup.suspicion(subset, model, self.log, self._trace(x)) for x in known)
            )

    def _other_propensities(self, model: Model) -> Iterator[str]:
        for header, name in model.recomputed.items():
            if (row := first_difference(self._trace(name), self.log, header)) is not None:
                yield (
                    f"{header!r} differs from the design's probability of {name!r}, as in "
                    f"{self.log.where(row)}. The statistic read the design's. Check the column and the "
                    "design with audit."
                )

    def _recodings(self, targets: Sequence[str], recomputed: Collection[str]) -> Iterator[str]:
        for target in targets:
            for name in recodings(self.log, target, self.formula.aliases.values()):
                if name not in self.formula.columns(self.formula.response):
                    yield (
                        f"{name!r} is a recoding of {target!r}, but the copies keep it as observed, so the "
                        "result may be wrong. Leave it out, or compute it in the formula, as in "
                        f"I({as_name(target)} == ...)."
                    )
            rule = self.graph.rules[target]
            # Where the design reads this row, a covariate can rightly jump with the level.
            adapts = rule.size and all(read.earlier for read in rule.reads) and rule.parameters[0].reads_past
            held = (name for name in self.formula.sources if self.log.table.find(name) not in recomputed)
            for name in weightings(self.log, target, held) if adapts else ():
                yield (
                    f"{name!r} seems to be computed from the probabilities of {target!r}, but the copies "
                    "keep it as observed, so the result may be wrong. Leave weights out, or see propensity=."
                )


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
