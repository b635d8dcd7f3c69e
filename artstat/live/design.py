"""A design as a running experiment uses it, and whether it can be run at all."""

import json
from collections.abc import Sequence

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import sees_at_once
from artstat.compiler.nodes import Node, Noise, Summary, columns_of, label_number
from artstat.compiler.plan import assignment_plan, require_runnable
from artstat.data.durations import TimeUnit
from artstat.data.log import PROPENSITY_SUFFIX
from artstat.data.origin import ROW_COLUMN
from artstat.data.spellings import folded
from artstat.data.twins import are_case_sensitive_ids, twins_error, usual_spellings
from artstat.data.visibility import ROW_SUFFIX, VISIBILITY_SUFFIX
from artstat.engine.setting import Columns, leaves_of
from artstat.errors import DataError, DesignError
from artstat.language.expressions import level_text
from artstat.language.variables import Variable
from artstat.live.tables import Entry
from artstat.system.forks import cached_property

# The columns that every log has, besides the design's own.
UNIT = "unit"
ASSIGNED_AT = "assigned_at"

Groups = dict[str, dict[str, int]]
"""For the covariates of each `within=` or `cluster=`, the number that stands for each of their values."""

_GROUPING_LEAVES = ("group", "first")
"""The leaves that number strata and clusters."""
_LONGEST_COUNTER = 3  # characters; such short ids may count in both cases before there are enough to show it


class LiveDesign:
    """A compiled design, with what assigning and logging need to know of it.

    It refuses a design that can't be run.
    """

    def __init__(self, design: Design) -> None:
        graph = graph_of(design)
        require_runnable(graph.rules.values(), "Running an experiment")
        blueprint = graph.blueprint
        self.declared = design
        self.graph = graph
        self.n = blueprint.n
        self.batch = blueprint.batch
        self.time = blueprint.time
        self.time_unit = TimeUnit.of(blueprint)

        # With the noise integrated out the law is the same, and the propensity is known.
        plan = assignment_plan(graph).without_noise()
        self.plan = plan
        self.rules = plan.rules
        self.nodes = plan.nodes
        self.leaves = leaves_of(plan)
        self.summaries: list[Summary] = plan.summaries
        self.outcomes_read = graph.outcomes_read
        self.step_noise = [node for node in self.nodes if _is_drawn_once_per_step(node)]
        self.cluster_leaves = list(dict.fromkeys(rule.firsts for rule in self.rules if rule.firsts))
        """The leaves that give each row the first row of its cluster."""
        self.sees_at_once = sees_at_once(blueprint, plan.roots)
        """Whether a row reads earlier rows of its own batch, where only outcomes wait for the batch's end."""

        self.covariates = [name for name, each in blueprint.variables.items() if each.kind == "Covariate"]
        outcomes = blueprint.outcomes or [Variable("y", "Outcome")]
        self.outcomes = {outcome.name: outcome for outcome in outcomes}
        """A design that declares none may still record one, as y."""
        self.assigned = blueprint.assigned
        self.assigned_columns = [column for variable in self.assigned for column in variable.columns]
        self.plain_quotas = [variable.name for variable in self.assigned if variable.is_plain_quota]
        self.needs_batch_size = any(each.fills_batch and not each.cluster for each in self.assigned)
        """Whether a Quota must know how many rows its batch will have."""
        self.is_restricted = any(variable.settings for variable in self.assigned)
        """Whether any variable has strata, blocks or clusters."""
        self._level_codes = {variable.name: _level_codes(variable) for variable in self.assigned}

        self._refuse_custom_policy()
        self._refuse_unknown_n()
        self._refuse_clashing_columns()

    def _refuse_custom_policy(self) -> None:
        if self.graph.blueprint.functions:
            raise DesignError(
                "A design with a custom policy or a learner can't be run as an Experiment: the file holds "
                "the design as text, and a Python function has none. Write the rule with past.* and "
                "artstat.math, or run the policy yourself and analyse its log."
            )

    def _refuse_unknown_n(self) -> None:
        if self.n is not None:
            return
        if self.batch is not None and "fractions" in self.batch.settings:
            use_of_n = "has batches of fractions of n"
        elif any(leaf.op == "n" for leaf in self.leaves):
            use_of_n = "reads n"
        else:
            return
        raise DesignError(
            f"This design {use_of_n}, so it needs a planned size before it starts. "
            "Add a line like n = 1000, or use Design(n=1000)."
        )

    def _refuse_clashing_columns(self) -> None:
        names = [folded(column) for column in self.columns]
        repeated = next((name for name in names if names.count(name) > 1), None)
        if repeated:
            raise DesignError(
                f"The experiment's log would have two columns named {repeated!r}. Besides the design's own, "
                f"it has {UNIT}, {ASSIGNED_AT}, {ROW_COLUMN}, a propensity for each assigned variable and a "
                "visible_from column for each outcome. Rename the variable, or the column in visible_from=."
            )

    @property
    def capacity(self) -> int | None:
        """The most rows for which the design says what to do, or None if there is no limit."""
        if self.batch is None:
            return self.n if self.needs_batch_size else None
        if not self.batch.is_sized:
            return None
        settings = self.batch.settings
        limits = []
        if "sizes" in settings:
            limits.append(sum(settings["sizes"]))
        last_batch_ends_at_n = "fractions" in settings or self.needs_batch_size
        if last_batch_ends_at_n and self.n is not None:
            limits.append(self.n)
        return min(limits, default=None)

    # The columns of the log

    @property
    def given_columns(self) -> list[str]:
        """The columns whose values come with a unit: the batch's label, the Time, and the covariates."""
        return [*(each.name for each in (self.batch, self.time) if each is not None), *self.covariates]

    @property
    def id_columns(self) -> frozenset[str]:
        """The covariates that name clusters or strata."""
        grouping: set[str] = set()
        for leaf in self.leaves:
            if leaf.op in _GROUPING_LEAVES:
                grouping.update(columns_of(leaf))
        return frozenset(grouping.intersection(self.covariates))

    @property
    def propensity_columns(self) -> dict[str, str]:
        """For each assigned variable, the column of its propensity."""
        return {variable.name: variable.name + PROPENSITY_SUFFIX for variable in self.assigned}

    @property
    def visibility_columns(self) -> dict[str, str]:
        """For each outcome, the column of the first row that could see it."""
        if self.time is not None:
            return {name: name + ROW_SUFFIX for name in self.outcomes}
        return {name: _arrival_column(outcome) for name, outcome in self.outcomes.items()}

    @cached_property
    def known_at_columns(self) -> dict[str, str]:
        """For each outcome that arrives by the clock, the column of the time at which it was known."""
        if self.time is None:
            return {}
        by_clock = [outcome for outcome in self.outcomes.values() if "delay" not in outcome.settings]
        return {outcome.name: _arrival_column(outcome) for outcome in by_clock}

    @property
    def columns(self) -> list[str]:
        """The log's columns in order, but for covariates that the design doesn't declare."""
        return [
            UNIT,
            *self.given_columns,
            *self.assigned_columns,
            *self.propensity_columns.values(),
            *self.outcomes,
            *self.known_at_columns.values(),
            *self.visibility_columns.values(),
            ASSIGNED_AT,
            ROW_COLUMN,
        ]

    # The entries of the log, as the engine reads them

    def leaf_columns(self, entries: Sequence[Entry], groups: Groups) -> Columns:
        """Return each leaf's values, of shape (entries, 1), or (1, 1) for n."""
        return {leaf: np.array(self.leaf_values(leaf, entries, groups))[:, None] for leaf in self.leaves}

    def leaf_values(self, leaf: Node, entries: Sequence[Entry], groups: Groups) -> list:
        """Return the leaf's value in each entry. What an entry doesn't hold yet is NaN, or level 0.

        New strata and clusters are added to `groups`, which must have met the clusters of all earlier rows.
        """
        if leaf.op in _GROUPING_LEAVES:
            return _number_groups(leaf, entries, groups)
        if leaf.op == "t":
            return [float(entry.row) for entry in entries]
        if leaf.op == "time":
            return [entry.time for entry in entries]
        name = leaf.value
        if name is None:  # the leaf n
            return [float(self.n or 0)]
        if name in self.outcomes:
            return _as_numbers(leaf, [entry.outcomes.get(name, np.nan) for entry in entries])
        if name not in self.graph.rules:
            return _as_numbers(leaf, [entry.given[name] for entry in entries])
        return self._assigned_values(leaf, entries)

    def _assigned_values(self, leaf: Node, entries: Sequence[Entry]) -> list:
        variable = self.graph.rules[leaf.value].variable
        if leaf.op == "code":
            return [self._code(variable, entry) for entry in entries]
        return [entry.assigned.get(variable.name, np.nan) for entry in entries]

    def _code(self, variable: Variable, entry: Entry) -> int:
        """Return the position of the entry's value among the variable's choices, or 0 before it is drawn."""
        columns = variable.columns
        if columns[0] not in entry.assigned:
            return 0
        level_codes = self._level_codes[variable.name]
        code = 0
        for column in columns:  # a pair's code is left * the number of levels + right
            level = level_text(entry.assigned[column])
            code = code * len(variable.levels) + level_codes[level]
        return code


def _arrival_column(outcome: Variable) -> str:
    return outcome.settings.get("visible_from", outcome.name + VISIBILITY_SUFFIX)


def _is_drawn_once_per_step(node: Node) -> bool:
    return node.op == "estimate" and node.noise == Noise.PER_STEP


def _level_codes(variable: Variable) -> dict[str, int]:
    return {level_text(level): code for code, level in enumerate(variable.levels)}


def _as_numbers(leaf: Node, cells: list) -> list[float]:
    """Return the cells as floats, or as hashes of their text if the leaf reads them as labels."""
    convert = float if leaf.op == "number" else label_number
    return [convert(cell) for cell in cells]


def _number_groups(leaf: Node, entries: Sequence[Entry], groups: Groups) -> list[int]:
    """Return each entry's group number. Strata count up from 0, and a cluster's number is its first row."""
    covariates = columns_of(leaf)
    known = known_groups(leaf, groups)
    is_cluster = leaf.op == "first"
    numbers = []
    for entry in entries:
        number_if_new = entry.row if is_cluster else len(known)
        key = group_key(entry, covariates)
        if key not in known and not entry.assigned:
            _refuse_twin_group(entry, covariates, known, is_cluster)
        numbers.append(known.setdefault(key, number_if_new))
    return numbers


def _refuse_twin_group(
    entry: Entry, covariates: Sequence[str], known: dict[str, int], is_cluster: bool
) -> None:
    """Refuse to begin a group that differs from an earlier one only in case, as North does from north."""
    labels = [level_text(entry.given[name]) for name in covariates]
    for place, label in enumerate(labels):
        if is_cluster and len(label) <= _LONGEST_COUNTER:
            continue
        for twin in set(usual_spellings(label)) - {label}:
            if json.dumps([*labels[:place], twin, *labels[place + 1 :]]) not in known:
                continue
            in_use = {json.loads(key)[place] for key in known}
            if label not in in_use and not are_case_sensitive_ids({label, *in_use}):
                error = twins_error(covariates[place], twin, label)
                raise DataError(f"Unit {entry.unit!r} was not assigned, nor any other of this call. {error}")


def known_groups(leaf: Node, groups: Groups) -> dict[str, int]:
    """Return the numbers of the leaf's groups by `group_key`, in the order in which they were met."""
    return groups.setdefault(f"{leaf.op} {columns_of(leaf)}", {})


def group_key(entry: Entry, covariates: Sequence[str]) -> str:
    """Return the text that names the entry's combination of these covariates. Stored files hold it."""
    return json.dumps([level_text(entry.given[name]) for name in covariates])
