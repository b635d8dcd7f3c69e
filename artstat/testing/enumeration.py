"""Checking a test with no simulation error, by running it on every assignment that could have happened."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage
from artstat.data.codes import decoded
from artstat.data.matching import read_log
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.setting import make_setting
from artstat.testing.user_analyses import UserTest

_MOST_ASSIGNMENTS = 100  # each of them is tested, against all the others
_COPIES_ASKED_FOR = 100 * _MOST_ASSIGNMENTS  # so many more that the test lists its copies, and is exact
_ROUNDING = 1e-6  # the test and this check reach the same probabilities by different arithmetic
_LEAST_WIDTH = 1e-300  # so that a p-value's range of no width isn't divided by


@dataclass(frozen=True)
class PossibleLogs:
    """Logs that differ in their targets alone, and the probability of each under the null."""

    logs: list[pd.DataFrame]
    probabilities: np.ndarray


def possible_logs(graph: Graph, targets: Collection[str], log: pd.DataFrame) -> PossibleLogs | None:
    """Return every log that differs from this one in the targets alone, or None if they can't be listed.

    Their probabilities come from the design's joint density, and not from the plan that the test replays.
    """
    plan = _joint_density_plan(graph, targets)
    setting = make_setting(plan, read_log(log, graph.blueprint))
    paths = enumerate_paths(plan, setting, _MOST_ASSIGNMENTS)
    if paths is None:
        return None
    assert paths.log_weights is not None
    weights = np.exp(paths.log_weights - paths.log_weights.max())

    logs = []
    for path in range(len(weights)):
        possible = log.copy()
        for name, codes in paths.values.items():
            for column, cells in decoded(graph.rules[name].variable, codes[path]).items():
                possible[column] = cells
        logs.append(possible)
    return PossibleLogs(logs, weights / weights.sum())


def _joint_density_plan(graph: Graph, targets: Collection[str]) -> Plan:
    """Return a plan that draws the targets, and weights them by the probability of all other assignments."""
    stages = []
    for name, rule in graph.rules.items():
        if name in targets:
            stages.append(Stage((rule,)))
        else:
            stages.append(Stage((), (rule,)))
    return Plan(graph, tuple(stages), weighted=True)


def fault_over_all(test: UserTest, possible: PossibleLogs) -> str | None:
    """Say what is wrong with the p-values of these logs. A test that isn't exact on them can't be judged."""
    n_logs = len(possible.logs)
    pvalues = np.empty(n_logs)
    without_ties = np.empty(n_logs)
    for index, log in enumerate(possible.logs):
        found = test.pvalue_range(log, _COPIES_ASKED_FOR, seed=0)
        if not found.exact:
            return None
        pvalues[index] = found.pvalue
        without_ties[index] = found.without_ties

    fault = _validity_fault(pvalues, possible.probabilities)
    if fault is None and not np.isnan(without_ties).any():
        fault = _uniformity_fault(pvalues, without_ties, possible.probabilities)
    return fault


def _validity_fault(pvalues: np.ndarray, probabilities: np.ndarray) -> str | None:
    """Check that P(p ≤ α) ≤ α. The left side jumps only at the p-values, so they are the α to try."""
    is_rejected = pvalues <= pvalues[:, None]  # shape (alphas, logs)
    excess = is_rejected @ probabilities - pvalues
    worst = excess.argmax()
    if excess[worst] > _ROUNDING:
        alpha = pvalues[worst]
        return (
            f"The p-values are too small: over all {len(pvalues)} possible assignments, "
            f"P(p ≤ {alpha:.6g}) = {alpha + excess[worst]:.6g}."
        )
    return None


def _uniformity_fault(pvalues: np.ndarray, without_ties: np.ndarray, probabilities: np.ndarray) -> str | None:
    """Check that P(p ≤ α) = α once ties are broken at random.

    Each log's p-value is then uniform between its two ends, so the left side bends only at such ends.
    """
    alphas = np.append(pvalues, without_ties)
    widths = (pvalues - without_ties).clip(min=_LEAST_WIDTH)
    chance_of_rejecting = (alphas[:, None] - without_ties).clip(0, widths) / widths  # shape (alphas, logs)
    gaps = chance_of_rejecting @ probabilities - alphas
    worst = np.abs(gaps).argmax()
    if abs(gaps[worst]) > _ROUNDING:
        alpha = alphas[worst]
        return (
            f"The p-values are not uniform: over all {len(pvalues)} possible assignments, with ties broken "
            f"at random, P(p ≤ {alpha:.6g}) = {alpha + gaps[worst]:.6g}."
        )
    return None
