"""Checking a user's own assignment function against the design that is declared for it."""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.plan import require_known
from artstat.compiler.values import level_key
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, DesignError, fraction, listing, whole_number
from artstat.testing.situations import REFERENCE_DRAWS, Situation, situations
from artstat.testing.worlds import Laboratory

_NOISE_SDS = 6
_NOISY_ASKS = 10
"""Skewed noise can pass six standard deviations, but at most once in 36 times (Chebyshev)."""
_LOGS = 4
_USUAL_ROWS = 200
"""Enough for a bandit to settle, which is when a missing floor shows."""

Events = dict[str, tuple[int, int]]
"""How often something happened among the policy's draws, and among the design's."""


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
    graph, seed = graph_of(design), seed_of(rng)
    require_known(graph.rules.values(), "Comparing a policy with the design")
    if not callable(policy):
        raise ArtError(f"policy must be a function (past, current); got {policy!r:.80}.")
    names = list(graph.rules) if len(graph.rules) == 1 else design.targets
    names = names if variable is None else list(graph.blueprint.checked_targets(variable))
    if len(names) != 1:
        raise DesignError(f"Say which one of {listing(graph.rules)} the policy assigns, with variable=.")
    if graph.rules[names[0]].variable.is_restricted_quota:
        raise DesignError(
            f"The strata, blocks or clusters of the Quota {names[0]!r} tie many rows together, so no one "
            "answer of a policy can be compared. Run the policy, and check its log with audit."
        )
    draws, generator = whole_number(n_draws, "n_draws"), stream(seed, "matches")
    tolerance, false_alarm = fraction(tolerance, "tolerance"), fraction(false_alarm, "false_alarm")
    laboratory = Laboratory(graph, covariates)
    size, options = (
        laboratory.sizes(n, _USUAL_ROWS)[-1],
        {"rng": stream(seed, "policy")} if _takes_rng(policy) else {},
    )

    def ask(situation: Situation) -> Any:
        return policy(situation.past.copy(), dict(situation.current), **options)

    tallies: list[tuple[Situation, Events]] = []
    for one in [response] * _LOGS if response is not None else _responses(laboratory):
        log = laboratory.run(one, size, 1, generator).frame(0)
        for situation in situations(graph, graph.rules[names[0]], log, generator):
            if isinstance(first := ask(situation), Mapping | pd.Series):
                again = (ask(situation) for _ in range(_NOISY_ASKS - 1 if situation.rule.noisy else 0))
                _compare_probabilities(situation, itertools.chain([first], again), tolerance)
            else:
                answers = [first, *(ask(situation) for _ in range(draws - 1))]
                tallies.append((situation, _events(situation, answers)))
    _compare_draws(tallies, draws, false_alarm)


def _takes_rng(policy: Callable[..., Any]) -> bool:
    return "rng" in inspect.signature(policy).parameters


def _responses(laboratory: Laboratory) -> list[Any]:
    """Binary outcomes make the ties that policies get wrong, and missing ones the counts."""
    plain = laboratory.plain_response()
    return [
        plain,
        dataclasses.replace(plain, effect=2.0),
        dataclasses.replace(plain, effect=1.0, missing=0.3),
        dataclasses.replace(
            plain, drift=3.0, family="binary" if plain.bounded else laboratory.families()[:2][-1]
        ),
    ]


def _codes(situation: Situation, values: Any) -> np.ndarray:
    choices = situation.rule.variable.choices
    known = {level_key(choice): code for code, choice in enumerate(choices)}
    codes = []
    for value in values:
        plain = tuple(value) if isinstance(value, list | np.ndarray) else value
        key = level_key(int(plain) if isinstance(plain, bool | np.bool_) and level_key(0) in known else plain)
        if key not in known:
            raise AssertionError(
                f"The policy gave {value!r:.80}, which is not one of {listing(choices)}.\n{situation}"
            )
        codes.append(known[key])
    return np.array(codes, dtype=np.intp)


def _compare_probabilities(situation: Situation, answers: Iterable[Any], tolerance: float) -> None:
    """Fail if some level is off in every answer."""
    __tracebackhide__ = True
    if not situation.rule.size:
        raise ArtError(f"{situation.rule.name!r} has no levels, so the policy must return one draw of it.")
    excess = np.full(situation.rule.size, np.inf)
    for answer in answers:
        levels, given = dict(answer.items()), np.zeros(situation.rule.size)
        try:
            given[_codes(situation, levels)] = list(levels.values())
        except (TypeError, ValueError):
            raise AssertionError(f"The policy's probabilities must be numbers; got {answer!r:.80}.") from None
        excess = np.minimum(excess, np.abs(given - situation.chances) - _NOISE_SDS * situation.noise)
        if excess.max() <= tolerance:
            return
    code = int(excess.argmax())
    raise AssertionError(
        f"The policy gives {situation.rule.variable.choices[code]!r} probability {given[code]:.6g}, but "
        f"the design gives it {situation.chances[code]:.6g}.\n{situation}"
    )


def _events(situation: Situation, answers: list[Any]) -> Events:
    rule, reference = situation.rule, situation.reference
    if not rule.size:
        try:
            numbers = np.array([float(answer) for answer in answers])
        except (TypeError, ValueError):
            raise AssertionError(f"The policy must return a number; got {answers[0]!r:.80}.") from None
        pooled = np.append(numbers, reference)
        below = {
            f"a draw in the lowest {q:.0%}": pooled <= np.quantile(pooled, q)
            for q in (0.05, 0.25, 0.5, 0.75, 0.95)
        }
        return _counted(below, len(answers))
    choices = rule.variable.choices
    if situation.counts is not None:
        return _batch_events(situation, situation.counts, answers)
    codes = _codes(situation, answers)
    if not situation.rule.noisy and (never := situation.chances[codes] == 0).any():
        raise AssertionError(
            f"The policy drew {choices[codes[never.argmax()]]!r}, which the design never does.\n{situation}"
        )
    pooled, chances = np.append(codes, reference), situation.chances
    happened = {f"the level {choice!r}": pooled == code for code, choice in enumerate(choices)}
    happened["the design's likeliest level"] = chances[pooled] == chances.max()
    happened["the design's least likely level"] = chances[pooled] == chances.min()
    return _counted(happened, len(answers))


def _batch_events(situation: Situation, drawn: np.ndarray, answers: list[Any]) -> Events:
    size, rule = situation.current["batch_size"], situation.rule
    if not all(isinstance(answer, list | tuple | np.ndarray) and len(answer) == size for answer in answers):
        raise AssertionError(f"For this Quota the policy must return a list of {size} levels.\n{situation}")
    codes = np.array([_codes(situation, answer) for answer in answers])
    counts = np.vstack([[np.bincount(row, minlength=rule.size) for row in codes], drawn])
    extra = counts - np.floor(situation.chances * size + 1e-9)
    firsts = np.append(codes[:, 0], situation.reference)
    happened = {}
    for code, level in enumerate(rule.variable.choices):
        happened[f"{level!r} first in the batch"] = firsts == code
        happened[f"fewer {level!r} than its quota"] = extra[:, code] < 0
        happened[f"more {level!r} than its quota"] = extra[:, code] > 0
        happened[f"at least two more {level!r} than its quota"] = extra[:, code] > 1
    return _counted(happened, len(answers))


def _counted(happened: dict[str, np.ndarray], draws: int) -> Events:
    return {name: (int(flags[:draws].sum()), int(flags[draws:].sum())) for name, flags in happened.items()}


def _compare_draws(tallies: list[tuple[Situation, Events]], draws: int, false_alarm: float) -> None:
    """Fisher's exact test of each event, in each history and over all of them, with Bonferroni's bound."""
    __tracebackhide__ = True
    from scipy.stats import hypergeom

    @functools.cache
    def law(total: int) -> np.ndarray:
        return np.exp(hypergeom.logpmf(np.arange(draws + 1), draws + REFERENCE_DRAWS, total, draws))

    tests: list[tuple[float, str, np.ndarray, Any]] = []
    for name in tallies[0][1] if tallies else ():
        counts = np.array([events[name] for _, events in tallies])
        laws = [law(total) for total in counts.sum(axis=1).tolist()]
        for (situation, _), pair, chances in zip(tallies, counts, laws, strict=True):
            tests.append((_two_sided(chances, pair[0]), name, pair, situation))
        pooled = _two_sided(functools.reduce(np.convolve, laws), counts[:, 0].sum())
        tests.append((pooled, name, counts.mean(axis=0), f"That is over {len(tallies)} histories."))
    # One history says more than a total does, so it is reported if any fails.
    failed = [test for test in tests if test[0] <= false_alarm / len(tests)]
    if failed:
        pvalue, name, (own, declared), place = min(
            failed, key=lambda test: (isinstance(test[3], str), test[0])
        )
        raise AssertionError(
            f"The policy gives {name} {own / draws:.1%} of the time, but the design "
            f"{declared / REFERENCE_DRAWS:.1%} (p = {pvalue:.2g}).\n{place}"
        )


def _two_sided(chances: np.ndarray, count: int) -> float:
    return 2 * float(min(chances[: count + 1].sum(), chances[count:].sum()))
