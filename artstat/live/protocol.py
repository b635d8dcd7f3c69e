"""What running a design needs to know of it, and whether it can be run at all."""

import json
from collections.abc import Sequence

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import sees_at_once
from artstat.compiler.nodes import Node, Noise, Summary, columns_of, label_number
from artstat.compiler.plan import assignment_plan, require_runnable
from artstat.data.log import PROPENSITY_SUFFIX, VISIBILITY_SUFFIX
from artstat.data.spellings import folded
from artstat.engine.setting import Columns, leaves_of
from artstat.errors import DesignError
from artstat.language.expressions import level_text
from artstat.language.variables import Variable
from artstat.live.ledger import Entry

UNIT, ASSIGNED_AT = "unit", "assigned_at"

Groups = dict[str, dict[str, int]]
"""For the covariates of each `within=` or `cluster=`, the number that stands for each of their values."""


class Protocol:
    def __init__(self, design: Design) -> None:
        self.graph = graph = graph_of(design)
        require_runnable(graph.rules.values(), "Running an experiment")
        blueprint = graph.blueprint
        self.n, self.batch = blueprint.n, blueprint.batch
        # With the noise integrated out the law is the same, and the propensity is known.
        plan = self.plan = assignment_plan(graph).without_noise()
        self.rules = plan.rules
        self.nodes = plan.nodes
        self.leaves = leaves_of(plan)
        self.summaries: list[Summary] = plan.summaries
        self.outcomes_read = graph.outcomes_read
        self.step_noise = [x for x in self.nodes if x.op == "estimate" and x.noise == Noise.PER_STEP]
        self.draws_batches = any(v.fills_batch and not v.cluster for v in blueprint.assigned)
        self.plain_quotas = [v.name for v in blueprint.assigned if v.is_plain_quota]
        self.firsts = list(dict.fromkeys(rule.firsts for rule in self.rules if rule.firsts))
        self.is_restricted = any(v.settings for v in blueprint.assigned)
        self.sees_at_once = sees_at_once(blueprint, plan.roots)
        self.covariates = [v.name for v in blueprint.variables.values() if v.kind == "Covariate"]
        self.outcomes = {v.name: v for v in blueprint.outcomes or [Variable("y", "Outcome")]}
        self.assigned = blueprint.assigned
        self.assigned_columns = [column for variable in self.assigned for column in variable.columns]
        self._codes = {v.name: {level_text(x): i for i, x in enumerate(v.levels)} for v in self.assigned}
        self._refuse_what_cannot_run()

    @property
    def given_columns(self) -> list[str]:
        return [self.batch.name, *self.covariates] if self.batch else self.covariates

    @property
    def id_columns(self) -> frozenset[str]:
        """The covariates that name clusters or strata."""
        grouping = {
            name for leaf in self.leaves if leaf.op in ("group", "first") for name in columns_of(leaf)
        }
        return frozenset(grouping.intersection(self.covariates))

    @property
    def visibility_columns(self) -> dict[str, str]:
        return {k: v.settings.get("visible_from", k + VISIBILITY_SUFFIX) for k, v in self.outcomes.items()}

    @property
    def columns(self) -> list[str]:
        """Those of the log, in order, but for covariates that the design doesn't declare."""
        propensities = [variable.name + PROPENSITY_SUFFIX for variable in self.assigned]
        outcomes = [*self.outcomes, *self.visibility_columns.values()]
        return [UNIT, *self.given_columns, *self.assigned_columns, *propensities, *outcomes, ASSIGNED_AT]

    def _refuse_what_cannot_run(self) -> None:
        if self.graph.blueprint.functions:
            raise DesignError(
                "A design with a custom policy can't be run as an Experiment: the file holds the design as "
                "text, and a Python function has none. Write the rule with past.* and artstat.math."
            )
        has_fractions = self.batch is not None and "fractions" in self.batch.settings
        if self.n is None and (has_fractions or any(leaf.op == "n" for leaf in self.leaves)):
            raise DesignError(
                f"This design {'has batches of fractions of' if has_fractions else 'reads'} n, so it needs a "
                "planned size before it starts. Add a line like n = 1000, or use Design(n=1000)."
            )
        names = [folded(column) for column in self.columns]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise DesignError(
                f"The experiment's log would have two columns named {twice!r}. Besides the design's own, it "
                f"has {UNIT}, {ASSIGNED_AT}, a propensity for each assigned variable and a visible_from "
                "column for each outcome. Rename the variable, or the column in visible_from=."
            )

    def leaf_columns(self, entries: Sequence[Entry], groups: Groups) -> Columns:
        """The entries as the engine takes them. What they don't hold yet is NaN, or level 0."""
        return {leaf: np.array(self.cells(leaf, entries, groups))[:, None] for leaf in self.leaves}

    def cells(self, leaf: Node, entries: Sequence[Entry], groups: Groups) -> list:
        """A cluster's number is its first row. So `groups` must have met the clusters of all earlier rows."""
        name = leaf.value
        if leaf.op in ("group", "first"):
            names, is_group = columns_of(leaf), leaf.op == "group"
            numbers = self.numbers_of(leaf, groups)
            return [
                numbers.setdefault(group_key(x, names), len(numbers) if is_group else x.row) for x in entries
            ]
        if name is None:
            return [float(entry.row) for entry in entries] if leaf.op == "t" else [float(self.n or 0)]
        if name in self.outcomes:
            cells: list = [entry.outcomes.get(name, np.nan) for entry in entries]
        elif name not in self.graph.rules:
            cells = [entry.given[name] for entry in entries]
        elif leaf.op == "code":
            return [self._code(self.graph.rules[name].variable, entry) for entry in entries]
        else:
            return [entry.assigned.get(name, np.nan) for entry in entries]
        return list(map(float if leaf.op == "number" else label_number, cells))

    @staticmethod
    def numbers_of(leaf: Node, groups: Groups) -> dict[str, int]:
        return groups.setdefault(f"{leaf.op} {columns_of(leaf)}", {})

    def _code(self, variable: Variable, entry: Entry) -> int:
        code = 0
        for column in variable.columns if variable.columns[0] in entry.assigned else ():
            code = (
                code * len(variable.levels) + self._codes[variable.name][level_text(entry.assigned[column])]
            )
        return code


def group_key(entry: Entry, names: Sequence[str]) -> str:
    return json.dumps([level_text(entry.given[name]) for name in names])
