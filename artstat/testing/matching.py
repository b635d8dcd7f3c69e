"""Checking a user's own assignment function against the design that is declared for it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.plan import require_known
from artstat.compiler.rules import Rule
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, DesignError, fraction, listing, whole_number
from artstat.testing.null_response import NullResponse
from artstat.testing.policy_draws import EventCounts, assert_same_frequencies, count_events, level_codes
from artstat.testing.simulator import DesignSimulator
from artstat.testing.situations import Situation, situations

_NOISE_SDS = 6
"""A probability that depends on unlogged noise may be this many standard deviations from its mean."""
_NOISY_TRIES = 10
"""Skewed noise can pass six standard deviations, but at most once in 36 times (Chebyshev)."""
_LOGS = 4  # as many as there are default responses
_USUAL_ROWS = 200
"""Enough for a bandit to settle, which is when a missing floor shows."""


def assert_matches(
    design: Design,
    policy: Callable[..., Any],
    *,
    variable: Any = None,
    n: int | None = None,
    covariates: Any = None,
    response: Any = None,
    n_draws: int = 300,
    tolerance: float = 1e-4,
    false_alarm: float = 0.001,
    rng: Seed = 0,
) -> None:
    """Assert that `policy` assigns `variable` as `design` says, on up to 24 simulated histories.

    Parameters
    ----------
    design
        The design that the policy should follow.
    policy
        `policy(past, current)` gets a DataFrame of the rows that it may see, with NaN for an outcome that is
        missing or not yet in, and a dict of what is known of this row. If it has a parameter named `rng`, it
        gets a NumPy Generator. It returns one of:

        - a dict from level to probability (for a `Quota`, to share);
        - one draw: a level, a (left, right) pair or a number;
        - for a `Quota`, a list with one level for each of the `current["batch_size"]` rows.
    variable
        The one that it assigns. It may be left out when only one is assigned, or only one target is declared.
    n
        The rows in each simulated log. By default, the planned size; with none, four batches or 200 rows.
    response
        The response that the logs are simulated with. It may have any effects. By default, several are used.
    n_draws
        How many times a policy that gives draws is called for each history.
    tolerance
        How far a probability in a dict may be from the design's.
    false_alarm
        The most that a right policy can fail, as a probability.
    covariates, rng
        As in `testing.assert_valid`.

    Examples
    --------
    >>> design = art.parse('arm ~ Categorical(["A", "B"], weights=[1, 3])')
    >>> art.testing.assert_matches(design, lambda past, current: {"A": 0.25, "B": 0.75})
    >>> art.testing.assert_matches(design, lambda past, current: {"A": 0.5, "B": 0.5})
    Traceback (most recent call last):
    AssertionError: ...
    """
    __tracebackhide__ = True
    graph = graph_of(design)
    seed = seed_of(rng)
    require_known(graph.rules.values(), "Comparing a policy with the design")
    user_policy = _UserPolicy(policy, stream(seed, "policy"))
    rule = _checked_rule(design, variable)
    n_draws = whole_number(n_draws, "n_draws")
    tolerance = fraction(tolerance, "tolerance")
    false_alarm = fraction(false_alarm, "false_alarm")
    simulator = DesignSimulator(graph, covariates)
    n_rows = simulator.sizes(n, _USUAL_ROWS)[-1]
    responses = _default_responses(simulator) if response is None else [response] * _LOGS

    # Probabilities are compared at once. Draws are compared at the end, when the number of tests is known.
    counts: list[EventCounts] = []
    simulation_rng = stream(seed, "matches")
    for log_response in responses:
        log = simulator.one_log(log_response, n_rows, simulation_rng)
        for situation in situations(graph, rule, log, simulation_rng):
            first_answer = user_policy.ask(situation)
            if isinstance(first_answer, Mapping | pd.Series):
                _assert_same_probabilities(user_policy, situation, first_answer, tolerance)
            else:
                more_answers = [user_policy.ask(situation) for _ in range(n_draws - 1)]
                counts.append(count_events(situation, [first_answer, *more_answers]))
    assert_same_frequencies(counts, n_draws, false_alarm)


class _UserPolicy:
    """The function that is being checked. It gets `rng` only if it has a parameter of that name."""

    def __init__(self, function: Callable[..., Any], rng: np.random.Generator) -> None:
        if not callable(function):
            raise ArtError(f"policy must be a function (past, current); got {function!r:.80}.")
        self._function = function
        self._keywords = {}
        if "rng" in inspect.signature(function).parameters:
            self._keywords["rng"] = rng

    def ask(self, situation: Situation) -> Any:
        """Return its answer. It is given copies, since it may change them."""
        return self._function(situation.past.copy(), dict(situation.current), **self._keywords)


def _checked_rule(design: Design, variable: Any) -> Rule:
    """Return the design's rule for the variable that the policy assigns."""
    graph = graph_of(design)
    if variable is not None:
        names = list(graph.blueprint.checked_targets(variable))
    elif len(graph.rules) == 1:
        names = list(graph.rules)
    else:
        names = list(design.targets)
    if len(names) != 1:
        raise DesignError(f"Say which one of {listing(graph.rules)} the policy assigns, with variable=.")

    rule = graph.rules[names[0]]
    if rule.variable.law == "learner":
        raise DesignError(
            f"The rule of {rule.name!r} is a learner, which is your own code already. To compare it with a "
            "declared rule, simulate a log from it, and audit that log under the declared design."
        )
    if rule.variable.is_restricted_quota:
        raise DesignError(
            f"The strata, blocks or clusters of the Quota {rule.name!r} tie many rows together, so no one "
            "answer of a policy can be compared. Run the policy, and check its log with audit."
        )
    return rule


def _default_responses(simulator: DesignSimulator) -> list[NullResponse]:
    """Binary outcomes make the ties that policies get wrong, and missing ones the counts."""
    plain = simulator.plain_response()
    may_be_normal = not plain.bounded and "normal" in simulator.families()
    return [
        plain,
        dataclasses.replace(plain, effect=2.0),
        dataclasses.replace(plain, effect=1.0, missing=0.3),
        dataclasses.replace(plain, drift=3.0, family="normal" if may_be_normal else "binary"),
    ]


def _assert_same_probabilities(
    policy: _UserPolicy, situation: Situation, first_answer: Any, tolerance: float
) -> None:
    """Fail if some level's probability is off. Where there is noise, it must be off in several answers."""
    __tracebackhide__ = True
    rule = situation.rule
    if not rule.size:
        raise ArtError(f"{rule.name!r} has no levels, so the policy must return one draw of it.")

    n_tries = _NOISY_TRIES if rule.noisy else 1
    least_excess = np.full(rule.size, np.inf)
    for attempt in range(n_tries):
        answer = first_answer if attempt == 0 else policy.ask(situation)
        given = _probabilities_by_code(situation, answer)
        excess = np.abs(given - situation.probabilities) - _NOISE_SDS * situation.probability_sds
        least_excess = np.minimum(least_excess, excess)
        if least_excess.max() <= tolerance:
            return

    worst = int(least_excess.argmax())
    raise AssertionError(
        f"The policy gives {rule.variable.choices[worst]!r} probability {given[worst]:.6g}, but "
        f"the design gives it {situation.probabilities[worst]:.6g}.\n{situation}"
    )


def _probabilities_by_code(situation: Situation, answer: Any) -> np.ndarray:
    """Return a policy's dict or Series as an array. A level that it leaves out has probability 0."""
    by_level = dict(answer.items())
    probabilities = np.zeros(situation.rule.size)
    try:
        probabilities[level_codes(situation, by_level)] = list(by_level.values())
    except (TypeError, ValueError):
        raise AssertionError(f"The policy's probabilities must be numbers; got {answer!r:.80}.") from None
    return probabilities
