"""Drawing copies with NumPy. It runs every plan, and every faster sampler is tested against it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import code_type
from artstat.engine import conditionals
from artstat.engine.conditionals import Relevant
from artstat.engine.distributions import draw_levels, draw_noise
from artstat.engine.evaluate import Rows
from artstat.engine.setting import Setting
from artstat.engine.walk import Walk


@dataclass(frozen=True)
class Draws:
    values: dict[str, np.ndarray]
    """Each drawn variable's codes or numbers, with shape (copies, rows)."""
    log_weights: np.ndarray | None = None
    """For a weighted plan, each copy's log probability of what is held fixed, up to a constant."""


def empty_column(rule: Rule, rows: int, copies: int) -> np.ndarray:
    return np.zeros((rows, copies), dtype=code_type(rule.size) if rule.size else float)


def observed_codes(walk: Walk, stage: Stage, index: slice | np.ndarray) -> np.ndarray | None:
    """What a plan that compares only some levels needs of the observed assignment."""
    if walk.plan.alike is None or not stage.drawn:
        return None
    return walk.setting.columns[stage.drawn[0].column][index]


def replay(plan: Plan, setting: Setting, copies: int, rng: np.random.Generator) -> Draws:
    return fill(Walk(plan, setting, copies, rng))


def observed_draws(plan: Plan, setting: Setting) -> Draws:
    """The observed assignment as one copy, weighted exactly as the others are."""
    if plan.weighted:
        return fill(Walk(plan, setting))
    return Draws({rule.name: setting.columns[rule.column].T for rule in plan.drawn})


def fill(walk: Walk) -> Draws:
    """Run a walk to its end. With no random generator, it follows the observed assignment."""
    plan, scene = walk.plan, walk.scene
    if scene.rng is not None:
        scene.columns |= {
            rule.column: empty_column(rule, walk.setting.n_rows, scene.copies) for rule in plan.drawn
        }
    log_weights = np.zeros(scene.copies)
    with np.errstate(all="ignore"):
        for rows in walk:
            for stage in plan.stages:
                relevant = log_weights > -np.inf if plan.weighted else True
                run = _run_quota if stage.rules[0].quota else _run_stage
                evidence = run(walk, stage, rows, relevant)
                if plan.weighted and evidence is not None:
                    log_weights += evidence
    values = {rule.name: scene.columns[rule.column].T for rule in plan.drawn}
    return Draws(values, log_weights if plan.weighted else None)


def _run_stage(walk: Walk, stage: Stage, rows: Rows, relevant: Relevant) -> np.ndarray | None:
    """Draw a stage's variables. Gives the log probability of what it holds fixed, if anything."""
    scene, rule = walk.scene, stage.rules[0]
    shape = (rows.count, scene.copies)
    if not stage.drawn:
        return np.broadcast_to(conditionals.log_probability(rule, rows, relevant), shape).sum(axis=0)
    evidence = None
    if stage.evidence or walk.plan.alike is not None:
        observed = observed_codes(walk, stage, rows.index)
        weights, by_row = conditionals.stage_law(walk.plan, stage, rows, observed, relevant)
        evidence = np.broadcast_to(by_row, shape).sum(axis=0)
        parameters = [weights]
    elif scene.rng is not None:
        parameters = conditionals.parameters(rule, rows, relevant)
    if scene.rng is None:
        return evidence
    if rule.size:
        codes = conditionals.split_codes(stage, draw_levels(parameters[0], scene.rng.random(shape)))
        for drawn, its_codes in zip(stage.drawn, codes, strict=True):
            scene.columns[drawn.column][rows.index] = its_codes
    else:
        scene.columns[rule.column][rows.index] = draw_noise(rule.variable.kind, parameters, shape, scene.rng)
    return evidence


def _run_quota(walk: Walk, stage: Stage, rows: Rows, relevant: Relevant) -> np.ndarray | None:
    if (span := walk.quota_span(rows)) is None:
        return None
    scene, rule = walk.scene, stage.rules[0]
    column, observed = scene.columns[rule.column], observed_codes(walk, stage, span)
    law = conditionals.quota_law(rule, rows, span, walk.lacking(span), walk.plan.alike, observed, relevant)
    if not stage.drawn:
        return law.log_probability(column[span]).sum(axis=0)
    if scene.rng is not None:
        column[span] = law.draw(scene.copies, column.dtype, scene.rng)
    return None if observed is None else law.log_weight()
