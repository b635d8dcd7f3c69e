"""Recognizing a rule that only keeps the levels in balance, such as minimization or a biased coin.

Given the past, its probabilities are near 0 or 1, and weighting by them would waste most rows. Before the
experiment, each row is as likely to get one level as another, and that is what an estimate may use.
"""

from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.engine.setting import Setting
from artstat.engine.trace import Trace
from artstat.inference.variance_shares import may_follow_outcomes

_MOST_ROWS = 2000  # spread over the log; a rule that treats the levels differently shows it in fewer
_ROUNDING = 1e-9


@np.errstate(all="ignore")
def only_balances(rule: Rule, plan: Plan, setting: Setting) -> bool:
    """Whether it reads no outcome, treats all levels alike, and leans against a level that is ahead."""
    reads_own_past = any(read.name == rule.name and read.earlier and not read.tie for read in rule.reads)
    if not reads_own_past or rule.joint or rule.variable.paired or may_follow_outcomes(plan.graph, rule):
        return False
    # A user's function may not expect made-up rows.
    if plan.rules[0].noisy or any(node.op == "custom" for node in ordered(rule.parameters, True)):
        return False

    codes = setting.columns[rule.column]
    rows = np.unique(np.linspace(0, setting.n_rows - 1, _MOST_ROWS).astype(int))

    def probabilities_after(history: np.ndarray) -> np.ndarray:
        columns = setting.columns | {rule.column: history}
        return Trace(plan, replace(setting, columns=columns)).parameters(rows)[..., 0]

    observed = probabilities_after(codes)
    relabelled = probabilities_after((codes + 1) % rule.size)
    if not np.allclose(relabelled, np.roll(observed, 1, axis=0), rtol=0, atol=_ROUNDING):
        return False
    after_first_level_alone = probabilities_after(np.zeros_like(codes))
    return bool((after_first_level_alone[0] <= 1 / rule.size + _ROUNDING).all())
