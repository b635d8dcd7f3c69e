"""Comparing a policy's draws with the design's own, by how often each of some events happens."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.values import level_key
from artstat.errors import listing
from artstat.testing.situations import REFERENCE_DRAWS, Situation

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of a continuous draw; they see its centre, spread and tails
_ROUNDING = 1e-9  # keeps a quota that is whole but for its last bits from being rounded down

_Events = dict[str, np.ndarray]
"""By an event's description, whether it happened in each draw: first the policy's, and then the design's."""


@dataclass(frozen=True)
class EventCounts:
    """How often each event happened in one situation, by the event's description."""

    situation: Situation
    of_policy: dict[str, int]
    of_design: dict[str, int]


def count_events(situation: Situation, answers: list[Any]) -> EventCounts:
    """Count events among a policy's answers, each of which is a draw, and among the design's draws."""
    if not situation.rule.size:
        events = _events_of_numbers(situation, answers)
    elif situation.batch_counts is not None:
        events = _events_of_batches(situation, situation.batch_counts, answers)
    else:
        events = _events_of_levels(situation, answers)
    n_draws = len(answers)
    return EventCounts(
        situation,
        of_policy={event: int(happened[:n_draws].sum()) for event, happened in events.items()},
        of_design={event: int(happened[n_draws:].sum()) for event, happened in events.items()},
    )


def _events_of_numbers(situation: Situation, answers: list[Any]) -> _Events:
    try:
        numbers = np.array([float(answer) for answer in answers])
    except (TypeError, ValueError):
        raise AssertionError(f"The policy must return a number; got {answers[0]!r:.80}.") from None
    pooled = np.append(numbers, situation.reference_draws)
    events = {}
    for share in _QUANTILES:
        events[f"a draw in the lowest {share:.0%}"] = pooled <= np.quantile(pooled, share)
    return events


def _events_of_levels(situation: Situation, answers: list[Any]) -> _Events:
    choices = situation.rule.variable.choices
    probabilities = situation.probabilities
    codes = level_codes(situation, answers)
    is_impossible = probabilities[codes] == 0
    # With noise the probabilities may be averages over its draws, so a 0 doesn't rule a level out.
    if is_impossible.any() and not situation.rule.noisy:
        level = choices[codes[is_impossible.argmax()]]
        raise AssertionError(f"The policy drew {level!r}, which the design never does.\n{situation}")

    pooled = np.append(codes, situation.reference_draws)
    events = {f"the level {choice!r}": pooled == code for code, choice in enumerate(choices)}
    # These two add up over situations, in which the likeliest level varies.
    events["the design's likeliest level"] = probabilities[pooled] == probabilities.max()
    events["the design's least likely level"] = probabilities[pooled] == probabilities.min()
    return events


def _events_of_batches(situation: Situation, design_counts: np.ndarray, answers: list[Any]) -> _Events:
    rule = situation.rule
    batch_size = situation.current["batch_size"]
    for answer in answers:
        if not isinstance(answer, list | tuple | np.ndarray) or len(answer) != batch_size:
            raise AssertionError(
                f"For this Quota the policy must return a list of {batch_size} levels.\n{situation}"
            )
    codes = np.array([level_codes(situation, answer) for answer in answers])  # shape (draws, rows)
    policy_counts = [np.bincount(batch, minlength=rule.size) for batch in codes]
    quotas = np.floor(situation.probabilities * batch_size + _ROUNDING)
    surplus = np.vstack([policy_counts, design_counts]) - quotas
    first_codes = np.append(codes[:, 0], situation.reference_draws)

    events = {}
    for code, level in enumerate(rule.variable.choices):
        events[f"{level!r} first in the batch"] = first_codes == code
        events[f"fewer {level!r} than its quota"] = surplus[:, code] < 0
        events[f"more {level!r} than its quota"] = surplus[:, code] > 0
        events[f"at least two more {level!r} than its quota"] = surplus[:, code] > 1
    return events


def level_codes(situation: Situation, values: Iterable[Any]) -> np.ndarray:
    """Return the code of each level, or pair of levels, that a policy gave. Anything else fails the check."""
    choices = situation.rule.variable.choices
    code_of_key = {level_key(choice): code for code, choice in enumerate(choices)}
    has_level_zero = level_key(0) in code_of_key
    codes = []
    for value in values:
        if isinstance(value, list | np.ndarray):
            key = level_key(tuple(value))
        elif isinstance(value, bool | np.bool_) and has_level_zero:
            key = level_key(int(value))
        else:
            key = level_key(value)
        if key not in code_of_key:
            raise AssertionError(
                f"The policy gave {value!r:.80}, which is not one of {listing(choices)}.\n{situation}"
            )
        codes.append(code_of_key[key])
    return np.array(codes, dtype=np.intp)


@dataclass(frozen=True)
class _FrequencyTest:
    """Fisher's exact test of one event, in one situation or over all of them."""

    event: str
    pvalue: float
    policy_count: float
    design_count: float
    situation: Situation | None
    """None for the test over all situations, whose counts are means."""


def assert_same_frequencies(counts: list[EventCounts], n_draws: int, false_alarm: float) -> None:
    """Test each event in each situation and over all of them, with Bonferroni's bound on a false alarm."""
    __tracebackhide__ = True
    if not counts:
        return
    tests = _frequency_tests(counts, n_draws)
    failed = [test for test in tests if test.pvalue <= false_alarm / len(tests)]
    if not failed:
        return

    # One situation says more than a total does, so it is reported if any fails.
    failed_in_one = [test for test in failed if test.situation is not None]
    worst = min(failed_in_one or failed, key=lambda test: test.pvalue)
    where = f"That is over {len(counts)} histories." if worst.situation is None else str(worst.situation)
    raise AssertionError(
        f"The policy gives {worst.event} {worst.policy_count / n_draws:.1%} of the time, but the design "
        f"{worst.design_count / REFERENCE_DRAWS:.1%} (p = {worst.pvalue:.2g}).\n{where}"
    )


def _frequency_tests(counts: list[EventCounts], n_draws: int) -> list[_FrequencyTest]:
    from scipy.stats import hypergeom

    @functools.cache
    def null_law(total: int) -> np.ndarray:
        """Return the chance of each count among the policy's draws, given the count among all draws."""
        return np.exp(hypergeom.logpmf(np.arange(n_draws + 1), n_draws + REFERENCE_DRAWS, total, n_draws))

    tests = []
    for event in counts[0].of_policy:
        laws = []
        policy_total = 0
        design_total = 0
        for counted in counts:
            policy_count = counted.of_policy[event]
            design_count = counted.of_design[event]
            law = null_law(policy_count + design_count)
            pvalue = _two_sided_pvalue(law, policy_count)
            tests.append(_FrequencyTest(event, pvalue, policy_count, design_count, counted.situation))
            laws.append(law)
            policy_total += policy_count
            design_total += design_count

        # Given their totals the situations' counts are independent, so their sum's law is a convolution.
        law_of_total = functools.reduce(np.convolve, laws)
        pvalue = _two_sided_pvalue(law_of_total, policy_total)
        policy_mean = policy_total / len(counts)
        design_mean = design_total / len(counts)
        tests.append(_FrequencyTest(event, pvalue, policy_mean, design_mean, None))
    return tests


def _two_sided_pvalue(law: np.ndarray, count: int) -> float:
    """Return twice the smaller tail at `count`. `law` has the chance of each count from 0."""
    lower_tail = law[: count + 1].sum()
    upper_tail = law[count:].sum()
    return 2 * float(min(lower_tail, upper_tail))
