"""The law of one variable, or of one stage of a plan, on rows that share a history."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import REQUIREMENTS, WEIGHTS_MUST, Rule, weights_fault
from artstat.engine.distributions import log_density
from artstat.engine.evaluate import Rows
from artstat.engine.miscoding import miscoded, needs
from artstat.engine.quota import QuotaLaw
from artstat.errors import DesignError

Relevant = np.ndarray | bool
"""Where invalid parameters are an error. Elsewhere the row has probability zero already."""


class UndefinedDraw(DesignError):
    """The design gives no distribution for some row."""


def parameters(rule: Rule, rows: Rows, relevant: Relevant = True) -> list[np.ndarray]:
    """A rule's checked parameters. They are NaN only where they depend on noise that isn't drawn."""
    values = [rows.value(node) for node in rule.parameters]
    if rule.size:
        total = values[0].sum(axis=0)
        valid = (values[0].min(axis=0) >= 0) & (total > 0) & (total < np.inf)
    else:
        valid = REQUIREMENTS[rule.variable.kind][1](*values)
    if valid.all():
        return values
    if rows.scene.rng is None and any(node.noise for node in rule.parameters):
        valid = valid | np.isnan(total if rule.size else values[0] + values[1])
    if (wrong := ~valid & relevant).any():
        _refuse(rule, rows, values, wrong)
    harmless = (0.0, 1.0) if rule.variable.kind == "Uniform" else (1.0, 1.0)
    return [np.where(valid, value, stand_in) for value, stand_in in zip(values, harmless, strict=False)]


def _refuse(rule: Rule, rows: Rows, values: list[np.ndarray], wrong: np.ndarray) -> NoReturn:
    if cause := miscoded(
        rule, rows.scene.columns, lambda row: Rows(rows.scene, slice(row, row + 1)).describe(0)
    ):
        raise UndefinedDraw(cause)
    row, copy = np.argwhere(wrong)[0]
    found = [value[..., row % value.shape[-2], copy % value.shape[-1]] for value in values]
    place = f"at {rows.describe(row)}" + (" of a copy" if values[0].shape[-1] > 1 else "")
    kind = rule.variable.kind
    if kind in REQUIREMENTS:
        shown = [float(found[0][1])] if rule.size else [float(x) for x in found]
        raise UndefinedDraw(f"{rule.name!r} needs {REQUIREMENTS[kind][0]}, but {place} has {shown}.")
    weights = dict(list(zip(rule.variable.choices, found[0].tolist(), strict=True))[:12])
    hint = " Look for a division by a count of 0, or a distribution whose parameters are out of range."
    fault = weights_fault(found[0])
    hint = hint * (fault == "not finite") + "".join(f" {needs(rule, x.value)}." for x in rule.counted)
    raise UndefinedDraw(f"The weights of {rule.name!r} are {fault} {place}: {weights}. {WEIGHTS_MUST}{hint}")


def probabilities(rule: Rule, rows: Rows, relevant: Relevant = True) -> np.ndarray:
    """Each level's probability: (levels, rows, copies)."""
    (weights,) = parameters(rule, rows, relevant)
    return np.where(weights == 0, 0.0, weights / weights.sum(axis=0))


def log_probability(rule: Rule, rows: Rows, relevant: Relevant = True) -> np.ndarray:
    """Of the value that the rule's column holds: (rows, copies). For a Quota, only its level's share."""
    return log_probability_under(parameters(rule, rows, relevant), rule, rows)


def log_probability_under(values: list[np.ndarray], rule: Rule, rows: Rows) -> np.ndarray:
    """The same, from parameters that are already checked."""
    held = rows.value(rule.column)
    if not rule.size:
        return log_density(rule.variable.kind, values, held)
    weight = OPERATIONS["take"](values[0], held)
    return np.where(weight == 0, -np.inf, np.log(weight / values[0].sum(axis=0)))


def quota_shares(rule: Rule, rows: Rows, relevant: Relevant = True) -> np.ndarray:
    """The shares, (copies, levels), of a Quota whose stretch starts at the first of `rows`."""
    first = int(rows.numbers()[0]) - rows.scene.first_row
    return probabilities(rule, Rows(rows.scene, slice(first, first + 1)), relevant)[:, 0].T


def quota_law(
    rule: Rule,
    rows: Rows,
    span: slice,
    lacking: int,
    alike: tuple[int, ...] | None,
    observed: np.ndarray | None,
    relevant: Relevant = True,
) -> QuotaLaw:
    shares, size = quota_shares(rule, rows, relevant), span.stop - span.start
    if observed is None:
        return QuotaLaw(shares, size, lacking=lacking)
    return QuotaLaw(shares, size, alike, observed[:, 0])


def stage_law(
    plan: Plan, stage: Stage, rows: Rows, observed: np.ndarray | None, relevant: Relevant = True
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each combination of the drawn levels, given what is held fixed.

    Also gives the log probability of what is held fixed, which is the row's part of a copy's weight.
    `observed` holds the rows' observed codes, and is used when the plan compares only some levels.
    """
    scale = np.zeros((1, 1))
    if stage.evidence:
        logs = np.stack(
            np.broadcast_arrays(
                *(_log_joint(plan, stage, rows, code, relevant) for code in range(stage.size))
            )
        )
        scale = np.nan_to_num(logs.max(axis=0), neginf=0.0)
        joint = np.exp(logs - scale)
    else:
        joint = probabilities(stage.drawn[0], rows, relevant)
    allowed: np.ndarray | bool = True
    if plan.alike is not None:
        groups = np.array(plan.alike)
        allowed = groups[:, None, None] == groups[observed]
        joint = joint * allowed
    total = joint.sum(axis=0)
    # A copy that can't explain the row is kept, with weight 0 and any allowed level.
    joint = np.where(total > 0, joint, allowed)
    return joint / joint.sum(axis=0), scale + np.log(total)


def split_codes(stage: Stage, codes: np.ndarray | int) -> tuple[np.ndarray, ...]:
    """Each drawn variable's code in a combination."""
    if len(stage.drawn) == 1:
        return (np.asarray(codes),)
    return np.unravel_index(codes, [rule.size for rule in stage.drawn])


def _log_joint(plan: Plan, stage: Stage, rows: Rows, code: int, relevant: Relevant) -> np.ndarray:
    supposed = rows.supposing(
        {r.column: int(c) for r, c in zip(stage.drawn, split_codes(stage, code), strict=True)}
    )
    drawing_order = list(plan.graph.rules)
    total = np.zeros((1, 1))
    for rule in sorted(stage.rules, key=lambda rule: drawing_order.index(rule.name)):
        total = total + log_probability(rule, supposed, (total > -np.inf) & relevant)
    return total
