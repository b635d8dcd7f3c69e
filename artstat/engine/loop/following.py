"""Summaries along the observed history, from the row loop, for those that have no running total."""

import numpy as np

from artstat.compiler.plan import Plan
from artstat.engine.loop.inputs import LoopInputs
from artstat.engine.loop.parts import LoopParts, starts_of
from artstat.engine.loop.rounding import decides_as_numpy
from artstat.engine.loop.writer import write_loop
from artstat.engine.setting import Columns, Setting
from artstat.native.kernel import aligned
from artstat.native.machine import can_compile, is_often_repeated
from artstat.native.program import LANES

_FEWEST_STEPS = 150
"""NumPy walks through fewer in about the time that it takes to write a loop and load it."""


def can_follow(plan: Plan, setting: Setting) -> bool:
    """Whether a loop can find the plan's summaries, and would be quicker than a walk."""
    if setting.schedule.n_steps < _FEWEST_STEPS and not is_often_repeated():
        return False
    parts = LoopParts.following(plan.graph, tuple(plan.roots))
    return parts is not None and decides_as_numpy(parts, setting) and can_compile()


def followed_summaries(plan: Plan, setting: Setting, rows: np.ndarray) -> Columns:
    """The value at these distinct rows of each node that reads a summary."""
    parts = LoopParts.following(plan.graph, tuple(plan.roots))
    assert parts is not None
    loop = write_loop(parts)
    inputs = LoopInputs.of(parts, setting)
    *starts, n_values = starts_of([node.width for node in parts.followed])
    followed = np.empty((len(rows), n_values))
    asked = np.full(setting.n_rows, -1, dtype=np.int64)
    asked[rows] = np.arange(len(rows))
    loop.kernel(
        **inputs.arguments,
        n_teams=1,
        first_step=0,
        stop_step=setting.schedule.steps.searchsorted(rows.max(), "right"),
        states=inputs.first_states(1, np.random.default_rng(0)),  # its generators aren't used
        scratch=aligned((loop.scratch_rows, LANES)),
        from_numpy=np.zeros(0),
        asked=asked,
        followed=followed,
    )

    by_value = np.ascontiguousarray(followed.T)[..., None]
    values = {}
    for node, start in zip(parts.followed, starts, strict=True):
        values[node] = by_value[start : start + node.width] if node.width else by_value[start]
    return values
