"""Does the subset seem to pick rows by their level? One that plainly reads a target is refused earlier."""

from collections.abc import Iterator

import numpy as np

from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.trace import RowLaws
from artstat.model_frame.model import Model
from artstat.study.level_scores import indicator_variances, indicators
from artstat.study.question import Question
from artstat.study.subsets import is_opaque
from artstat.study.verdicts import Objection

NAME = "subset"

_FALSE_ALARMS = 1e-4  # rare enough for a check that runs unasked
_LEAST_VARIANCE = 1e-9  # keeps 0 / 0 out of a side that has no rows


def check(question: Question, model: Model) -> Iterator[Objection]:
    subset = question.subset
    log = question.log
    if subset is None or not is_opaque(subset, model, log):
        return
    for name in model.targets:
        rule = question.graph.rules[name]
        if not rule.size or not rule.has_row_laws:
            continue
        trace = question.study.trace(name)
        if not trace.shares_noise and _pvalue(subset.rows, trace, log) <= _FALSE_ALARMS:
            yield Objection(
                f"{subset} seems to depend on {name!r}: its rows' levels are far from the design's chances. "
                "If it does, the result may be wrong. Use a condition on what was known before each "
                "assignment."
            )


def _pvalue(is_kept: np.ndarray, trace: RowLaws, log: Log) -> float:
    """Bernstein's bound for each level's count inside and outside the subset, with Bonferroni's over all."""
    variable = trace.law.variable
    chances = trace.parameters.mean(axis=2)
    is_usable = np.isfinite(chances).all(axis=0) & was_drawn(log, variable)[trace.rows]
    rows = trace.rows[is_usable]
    chances = chances[:, is_usable]

    sides = np.column_stack([is_kept[rows], ~is_kept[rows]]).astype(float)
    has_level = indicators(log.assigned(variable.name)[rows], len(chances)).T
    excess = np.abs((has_level - chances) @ sides)
    variance = indicator_variances(chances) @ sides
    exponents = excess**2 / (2 * (variance + excess / 3)).clip(min=_LEAST_VARIANCE)
    return float(2 * exponents.size * np.exp(-exponents.max()))
