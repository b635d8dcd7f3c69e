"""Checking a test with no simulation error, by running it on every assignment that could have happened."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage
from artstat.data.log import decoded
from artstat.data.matching import read_log
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.setting import make_setting
from artstat.testing.procedure import Procedure

MOST_PATHS = 100
_ROUNDING = 1e-6


def possible_logs(
    graph: Graph, targets: Collection[str], log: pd.DataFrame
) -> tuple[list[pd.DataFrame], np.ndarray] | None:
    """Every log that differs from this one in the targets alone, with its probability under the null.

    That comes from the design's joint density, and not from the plan that the test replays.
    """
    stages = [Stage((rule,)) if name in targets else Stage((), (rule,)) for name, rule in graph.rules.items()]
    plan = Plan(graph, tuple(stages), weighted=True)
    paths = enumerate_paths(plan, make_setting(plan, read_log(log, graph.blueprint)), MOST_PATHS)
    if paths is None:
        return None
    assert paths.log_weights is not None
    chances = np.exp(paths.log_weights - paths.log_weights.max())
    logs = [log.copy() for _ in chances]
    for name, codes in paths.values.items():
        for one, its_codes in zip(logs, codes, strict=True):
            for column, cells in decoded(graph.rules[name].variable, its_codes).items():
                one[column] = cells
    return logs, chances / chances.sum()


def listed_fault(procedure: Procedure, logs: list[pd.DataFrame], chances: np.ndarray) -> str | None:
    """What is wrong with the p-values of these logs. A test that isn't exact on them can't be judged."""
    answers = []
    for log in logs:
        answers.append(procedure.answer(log, 100 * MOST_PATHS, 0))
        if not answers[-1].exact:
            return None
    pvalues, without_ties, _ = np.array(answers).T
    over = f"over all {len(logs)} possible assignments"
    excess = (pvalues <= pvalues[:, None]) @ chances - pvalues
    if excess.max() > _ROUNDING:
        alpha = pvalues[excess.argmax()]
        return f"The p-values are too small: {over}, P(p ≤ {alpha:.6g}) = {alpha + excess.max():.6g}."
    if np.isnan(without_ties).any():
        return None
    # A tie-broken p-value is uniform between its two ends, so the mixture bends only at such ends.
    alphas = np.append(pvalues, without_ties)
    widths = (pvalues - without_ties).clip(min=1e-300)
    gaps = ((alphas[:, None] - without_ties).clip(0, widths) / widths) @ chances - alphas
    if abs(gaps[worst := np.abs(gaps).argmax()]) > _ROUNDING:
        return (
            f"The p-values are not uniform: {over}, with ties broken at random, "
            f"P(p ≤ {alphas[worst]:.6g}) = {alphas[worst] + gaps[worst]:.6g}."
        )
    return None
