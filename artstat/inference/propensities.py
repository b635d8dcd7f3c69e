"""Finding the columns of a log that hold its propensities.

They follow from the observed assignment. A statistic that read them would treat that assignment and its
copies differently, and its p-value would be wrong.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.spellings import folded
from artstat.engine.conditionals import log_probability
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk

_TOLERANCE = 0.01
"""Logged propensities are often rounded or estimated."""
_FEWEST_ROWS = 5
"""Fewer could match by chance."""


def propensity_columns(graph: Graph, log: Log, names: Iterable[str]) -> dict[str, str]:
    """Those of `names` that hold a variable's propensities or their inverses, each with that variable."""
    declared = {
        folded(column) for variable in graph.blueprint.variables.values() for column in variable.columns
    }
    candidates = {}
    for name in names:
        if folded(name) not in declared and log.table.find(name) is not None:
            values = log.values(name, needed=np.zeros(log.n_rows, dtype=bool))
            if (
                values.dtype.kind in "if"
                and values.count() >= _FEWEST_ROWS
                and 0 < values.min() < values.max()
            ):
                candidates[name] = values.to_numpy(dtype=float)
    found: dict[str, str] = {}
    for rule in graph.rules.values() if candidates else ():
        # The name tells even where noise hides the values.
        named = [name for name in candidates if folded(name) == folded(rule.name + PROPENSITY_SUFFIX)]
        found |= dict.fromkeys([*named, *_matching(graph, log, rule, candidates)], rule.name)
    return found


@np.errstate(all="ignore")
def _matching(graph: Graph, log: Log, rule: Rule, candidates: dict[str, np.ndarray]) -> list[str]:
    plan = Plan(graph, (Stage((rule,)),)).with_parameters(lambda rule: rule.without_noise)
    forms = [(name, form) for name, values in candidates.items() for form in (values, 1 / values)]
    forms = [(name, form) for name, form in forms if np.nanmax(form) - np.nanmin(form) > 4 * _TOLERANCE]
    for rows in Walk(plan, make_setting(plan, log)) if forms else ():
        own = np.exp(log_probability(plan.rules[0], rows, relevant=False))[:, 0]
        forms = [
            (name, form)
            for name, form in forms
            if ((np.abs(form[rows.index] - own) <= _TOLERANCE) | np.isnan(form[rows.index])).all()
        ]
        if not forms:  # most columns fail at the first row, so a long log isn't walked
            break
    return [name for name, _ in forms]
