"""What a user asks, checked once: which variables, which levels, and by which plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, replay_plan
from artstat.compiler.values import level_position
from artstat.data.log import RAN_UNDER, Log, read_log
from artstat.engine.density import refuse_impossible
from artstat.errors import ArtError, DataError, DesignError, listing, suggestion
from artstat.inference.propensities import propensity_columns
from artstat.language.formula import Formula
from artstat.language.source import user_frame, warn
from artstat.language.variables import Variable
from artstat.statistics.base import Statistic
from artstat.statistics.columns import read_formula
from artstat.statistics.function import Function
from artstat.statistics.model import Model


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    """`value` as one of `choices`, whatever its case or its separators."""
    plain = value.lower().replace(".", "-").replace("_", "-") if isinstance(value, str) else value
    if plain not in choices:
        raise ArtError(
            f"{name} must be one of {listing(choices)}; got {value!r}.{suggestion(value, choices)}"
        )
    return str(plain)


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
    propensities: Mapping[str, str] = field(default_factory=dict)
    """The columns of propensities that the statistic could read, each with its variable."""

    @classmethod
    def read(
        cls, formula: str, data: Any, design: Design, order_by: Any, statistic: Statistic | None = None
    ) -> Study:
        graph = graph_of(design)
        log = read_log(data, graph.blueprint, order_by)
        parsed = read_formula(formula, log)
        refuse_impossible(graph, log)
        cautions = []
        if log.n_rows < log.planned_n:
            cautions.append(
                f"The log has {log.n_rows:,} of the planned {log.planned_n:,} rows. The p-value doesn't "
                "cover peeking: it holds only if the decision to test now didn't rest on the results so far."
            )
        if (ran := log.table.frame.attrs.get(RAN_UNDER)) and ran != design.fingerprint:
            cautions.append(
                "These rows come from an experiment file that ran another design. The p-value holds only if "
                "the given design assigns in the same way. The file's own is Experiment(path).design."
            )
        for caution in cautions:
            warn(caution)
        readable = list(parsed.aliases.values())
        if isinstance(statistic, Function):
            readable += list(log.table.frame.columns.drop_duplicates(keep=False))
        propensities = propensity_columns(graph, log, readable)
        return cls(design, log, parsed, caller_names(), tuple(cautions), propensities)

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
        rules = self.graph.rules
        withheld = [
            column
            for column, name in self.propensities.items()
            if name in targets or any(read.name in targets for read in rules[name].reads)
        ]
        return Model(self.formula, self.log, targets, self.caller, levels, withheld)

    def notes(self, model: Model) -> list[str]:
        """What a reader of the result should know. Ask last, since reading columns adds to it."""
        formula, notes = self.formula, list(self.cautions)
        own = formula.columns(formula.response)
        if others := [name for name in self.graph.outcomes_read if name not in own]:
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


def plan_for(graph: Graph, targets: Sequence[str], method: str, levels: Sequence[int] | None) -> Plan:
    alike = _groups(graph.blueprint.variables[targets[0]], levels) if levels else None
    return replay_plan(graph, targets, weighted=method == "weighted", alike=alike)


def _groups(variable: Variable, levels: Sequence[int]) -> tuple[int, ...] | None:
    """The compared levels form one group, and every other level one of its own; per profile, for a pair."""
    count = len(variable.levels)
    if len(levels) == count:
        return None
    groups = [levels[0] if code in levels else code for code in range(count)]
    return tuple(a * count + b for a in groups for b in groups) if variable.paired else tuple(groups)
