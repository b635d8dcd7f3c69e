"""Logs in the order of time, with the unused columns that real ones have, and the check of their order."""

import numpy as np
import pandas as pd

import artstat as art
from artstat.study.checks import order
from artstat.study.order.uses import cuts_at
from artstat.study.reading import read_question

AB = '["A", "B"]'
START = pd.Timestamp("2025-03-01")

DESIGNS = {
    "coin": f"arm ~ Categorical({AB})",
    "rare level": f"arm ~ Categorical({AB}, [19, 1])",
    "five levels": 'arm ~ Categorical(["c", "a", "e", "b", "d"])',
    "shuffle": f"arm ~ Quota({AB})",
    "strata": f"site ~ Covariate()\narm ~ Quota({AB}, within=site)",
    "pairs": f"pair ~ Covariate()\narm ~ Quota({AB}, within=pair)",
    "blocks": f"sex ~ Covariate()\narm ~ Quota({AB}, block=4, within=sex)",
    "hidden blocks": f"arm ~ Quota({AB}, block=[2, 4])",
    "clusters": f"pair ~ Covariate()\narm ~ Categorical({AB}, cluster=pair)",
    "rising risk": f"risk ~ Covariate()\narm ~ Categorical({AB}, [1 - risk, risk])",
    "ramp": f"arm ~ Categorical({AB}, where(t < n / 2, [19, 1], [1, 19]))",
    "dose": "arm ~ Normal(0, 1)",
    "urn": f"arm ~ Categorical({AB}, play_the_winner(y, by=arm))",
    "greedy": f"arm ~ Categorical({AB}, epsilon_greedy(y, by=arm, epsilon=0.05))",
    "bandit": f"arm ~ Categorical({AB}, thompson(y, by=arm, floor=0.1))",
    "bandit by sex": f"sex ~ Covariate()\narm ~ Categorical({AB}, thompson(y, by=arm, within=sex))",
    "batched bandit": f"wave ~ Batch(size=20)\narm ~ Categorical({AB}, thompson(y, by=arm, floor=0.1))",
}


def design_of(name):
    return art.parse(f"y ~ Outcome()\n{DESIGNS[name]}")


def with_unused_columns(log, rng):
    """Some follow the assignments or the outcomes, and some are dates of other events."""
    n = len(log)
    assigned_at = START + pd.to_timedelta(np.arange(n), "h")

    def days(most):
        return pd.to_timedelta(rng.uniform(0, most, n), "D")

    return log.assign(
        successes=log.y.cumsum(),
        earlier_successes=log.y.cumsum() - log.y,
        first_level_so_far=(log.arm == log.arm[0]).cumsum(),
        streak=(log.arm != log.arm.shift()).cumsum(),
        birth_date=START - days(20_000),
        signup_date=assigned_at - days(400),
        converted_at=(assigned_at + days(30)).where(log.y > 0),
        surgery=(START + days(900)).strftime("%Y-%m-%d"),
        score=rng.normal(size=n),
    )


def honest_log(design, n, seed):
    """The outcome drifts, and one arm is better."""
    rng = np.random.default_rng(seed)
    rows = np.arange(n)
    given = pd.DataFrame(
        {
            "site": rows // 10,
            "pair": rows // 2,
            "sex": rng.choice(["f", "m"], n),
            "risk": np.linspace(0.02, 0.98, n),
        }
    )

    def response(rows, rng):
        return 1 * (rng.random(len(rows)) < 0.1 + 0.5 * rows.risk + 0.2 * (rows.arm == "B"))

    return with_unused_columns(art.simulate(design, response, n, covariates=given, rng=seed), rng)


def objection(formula, log, design, looks=(), **options):
    """Why the check of the order refuses, or None. No other check of the question runs."""
    try:
        question = read_question(formula, log, design, **options)
        order.rely_on_order(question, ("arm",), cuts_at(question.log, looks, "the looks cut it"))
        found = next(order.check_question(question, question.model(["arm"])), None)
    except art.DataError as error:
        return str(error)
    return None if found is None else found.message
