"""Calling a user's policy function, and checking that it treats each copy by itself.

It is called once for each copy, or once for all if it is vectorized.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.summaries import CustomCall
from artstat.compiler.values import Axis, level_key
from artstat.data.arrays import Arrays, Coded, agree
from artstat.data.codes import level_values
from artstat.engine.evaluate import Rows
from artstat.engine.streams import stream
from artstat.engine.summaries.policy_state import StateCheck
from artstat.errors import DesignError, listing

# A vectorized function's rounding may depend on how many copies it is given, so answers agree within these.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-12
_LEAST_SCALE = 1e-3  # the relative tolerance of this is the absolute one

# A random policy is checked by a two-sample Kolmogorov–Smirnov test. Two samples of this size from one law
# have distribution functions more than this many draws apart less than once in 10¹⁰.
_SAMPLE_SIZE = 256
_WIDEST_GAP = 80
_N_COMPANIONS = 3 * _SAMPLE_SIZE  # the other copies then outnumber the sample, and move any mean over all
_LONGEST_CHECKED = 2**15  # rows; the check repeats the whole history for each of its copies

_BATCHES_CHECKED = 16  # each is checked for state, since a log of a few batches may never double
_KEEPS_STATE = (
    "gave two answers for the same history, after it was asked about another. A test replays many "
    "histories, so it must keep no state: work out its counts or its model from `past` at every call. If it "
    "is random, give it a parameter named rng and draw only from that."
)


def policy_answers(
    call: CustomCall, rows: Rows, numbers: np.ndarray, past: list[np.ndarray], current: list[np.ndarray]
) -> np.ndarray:
    """The policy's answers for these rows: (levels, rows, copies), or (rows, copies) if it gives one number.

    `numbers` are those of the visible rows. `past` has their columns, and `current` has these rows' columns,
    each of shape (rows, copies), with length 1 along an axis on which it doesn't vary.
    """
    policy = call.policy
    in_order = np.argsort(numbers, kind="stable")
    past = [column[in_order] for column in past]
    caller = _PolicyCaller(call, numbers[in_order].astype(int), past, current, rows.scene.rng)

    # Unless it is random, it is asked only once about rows or copies that are all alike.
    if policy.takes_rng:
        n_rows = rows.count
        n_copies = rows.scene.copies
    else:
        n_rows = rows.count if any(len(column) > 1 for column in current) else 1
        n_copies = max((column.shape[1] for column in (*past, *current)), default=1)
    state_check = None
    if _is_state_check_due(len(numbers), rows.count):
        state_check = StateCheck(caller, policy.function, n_copies)
    answers = np.array([caller.ask_all(row, n_copies) for row in range(n_rows)])

    fault = _fault(caller, answers[0], rows.count)
    if fault is None and state_check is not None and state_check.finds_state():
        fault = _KEEPS_STATE
    if fault is not None:
        place = rows.scene.describe(rows.numbers()[0])
        raise DesignError(f"At {place}, the custom policy {policy.name} {fault}")
    return np.moveaxis(answers, -1, 0) if call.axis else answers


@dataclass(frozen=True)
class _PolicyCaller:
    """It calls a policy on one history. An index is taken modulo its axis's length, which may be 1."""

    call: CustomCall
    numbers: np.ndarray
    past: list[np.ndarray]
    current: list[np.ndarray]
    rng: np.random.Generator | None

    def ask_all(self, row: int, n_copies: int) -> np.ndarray:
        """The answers for one row of every copy, with the copies on the first axis."""
        if self.call.policy.vectorized:
            return self.ask_vectorized(row, np.arange(n_copies))
        return np.array([self.ask_one(row, copy) for copy in range(n_copies)])

    def ask_alone(self, copy: int) -> np.ndarray:
        """The answer for one copy's first row. Its noise is always the same, and changes no copy's."""
        caller = replace(self, rng=stream(0, "policy check"))
        if self.call.policy.vectorized:
            return caller.ask_vectorized(0, np.array([copy]))[0]
        return caller.ask_one(0, copy)

    def shortened(self) -> "_PolicyCaller":
        """A caller on the first half of the history."""
        half = slice(len(self.numbers) // 2)
        return replace(self, numbers=self.numbers[half], past=[column[half] for column in self.past])

    def shuffled(self) -> "_PolicyCaller":
        """A caller on another history of the same length, whose cells are drawn from this one's."""
        rng = stream(len(self.numbers), "policy check")
        return replace(
            self, past=[column[rng.integers(len(column), size=len(column))] for column in self.past]
        )

    def with_function(self, function: Callable[..., Any]) -> "_PolicyCaller":
        policy = replace(self.call.policy, function=function)
        return replace(self, call=replace(self.call, policy=policy))

    def ask_one(self, row: int, copy: int) -> np.ndarray:
        """The answer of a policy that isn't vectorized, for one row of one copy."""
        call = self.call
        past = {}
        for name, column, levels in zip(call.policy.past, self.past, call.past_levels, strict=True):
            # Each call gets columns of its own, so a function that edits them can't affect another.
            past[name] = _decoded(column[:, copy % column.shape[1]].copy(), levels)
        current = {}
        for name, column, levels in zip(call.policy.current, self.current, call.current_levels, strict=True):
            current[name] = _decoded(column[row % len(column), copy % column.shape[1]], levels)

        frame = pd.DataFrame(past, index=self.numbers).infer_objects()
        return _checked_answer(call, self._call(frame, current), copies_shape=())

    def ask_vectorized(self, row: int, copies: np.ndarray) -> np.ndarray:
        """The answers of a vectorized policy, for one row of the copies with these numbers."""
        call = self.call
        own_row = [column[row % len(column)] for column in self.current]
        current = self._arrays(call.policy.current, own_row, call.current_levels, copies)
        past = self._arrays(call.policy.past, self.past, call.past_levels, copies)
        return _checked_answer(call, self._call(past, dict(current)), copies.shape)

    def _arrays(
        self,
        names: Sequence[str],
        columns: list[np.ndarray],
        all_levels: Sequence[Axis | None],
        copies: np.ndarray,
    ) -> Arrays:
        """These copies of the columns, with the copies on the first axis."""
        arrays: dict[str, Any] = {}
        for name, column, levels in zip(names, columns, all_levels, strict=True):
            values = column.T[copies % column.shape[-1]]
            arrays[name] = values if levels is None else Coded(level_values(levels), values)
        return Arrays(arrays, len(self.numbers))

    def _call(self, past: Any, current: dict[str, Any]) -> Any:
        policy = self.call.policy
        arguments = [past, current] if policy.takes_current else [past]
        if policy.takes_rng:
            return policy.function(*arguments, rng=self.rng)
        return policy.function(*arguments)


def _decoded(codes: Any, levels: Axis | None) -> Any:
    return codes if levels is None else level_values(levels)[codes]


def _checked_answer(call: CustomCall, answer: Any, copies_shape: tuple[int, ...]) -> np.ndarray:
    """The answer as numbers of shape (*copies_shape, levels), or just `copies_shape` if one is wanted.

    `copies_shape` is (copies,) for a vectorized policy, and () for another.
    """
    levels_shape = (len(call.axis),) if call.axis else ()
    shape = (*copies_shape, *levels_shape)
    # An array by copy must have its whole shape, or one that is the wrong way round could fit.
    allowed_shapes = [shape, levels_shape, ()]
    if not copies_shape:
        allowed_shapes.append((1,))

    try:
        numbers = _as_numbers(answer, call.axis, copies_shape)
        if numbers.shape not in allowed_shapes:
            raise ValueError
        return np.broadcast_to(numbers, shape)
    except (KeyError, TypeError, ValueError):
        wanted = f"a weight for each of {listing(call.axis)}" if call.axis else "one number"
        if copies_shape:
            wanted += f", for each copy: the shape {shape}"
        raise DesignError(
            f"The custom policy {call.policy.name} of {call.owner!r} must return {wanted}; "
            f"got {answer!r:.200}."
        ) from None


def _as_numbers(answer: Any, levels: Axis | None, copies_shape: tuple[int, ...]) -> np.ndarray:
    """An answer in any form as an array, with the levels last. The caller words any error."""
    if isinstance(answer, str):
        raise TypeError
    if levels and isinstance(answer, Mapping | pd.Series | pd.DataFrame):
        by_level = _in_order_of_levels(answer, levels)
    elif levels and copies_shape and isinstance(answer, list | tuple):
        by_level = list(answer)
    else:
        return _floats(answer)
    return np.stack([np.broadcast_to(_floats(weight), copies_shape) for weight in by_level], axis=-1)


def _in_order_of_levels(answer: Any, levels: Axis) -> list[Any]:
    """The entries of a mapping, which must have every level and no other key."""
    by_key = {level_key(level): weight for level, weight in answer.items()}
    weights = [by_key.pop(level_key(level)) for level in levels]
    if by_key:
        raise ValueError
    return weights


def _floats(numbers: Any) -> np.ndarray:
    if numbers is None:  # NumPy would read it as NaN
        raise TypeError
    return np.asarray(numbers, dtype=float)


def _fault(caller: _PolicyCaller, first_answers: np.ndarray, n_new_rows: int) -> str | None:
    """What is wrong with the policy, if a check shows anything. `first_answers` are the first row's, by copy.

    It is checked all along the log, since the copies' histories start out alike and would hide a mistake.
    """
    policy = caller.call.policy
    n_seen = len(caller.numbers)
    n_copies = len(first_answers)
    if not policy.takes_rng:
        copy = n_seen % n_copies if policy.vectorized else 0
        return _fault_when_asked_again(caller, copy, first_answers[copy])

    is_due = _doubles(n_seen, n_new_rows) and n_seen + n_new_rows < _LONGEST_CHECKED
    if not (policy.vectorized and n_copies > 1 and is_due):
        return None
    # It has a stream of its own, so that it changes no copy.
    checker = replace(caller, rng=stream(n_seen, "policy check"))
    return _fault_among_other_copies(checker, n_seen % n_copies, n_copies)


def _is_state_check_due(n_seen: int, n_new_rows: int) -> bool:
    is_early_batch = n_new_rows > 1 and n_seen <= _BATCHES_CHECKED * n_new_rows
    return n_seen > 0 and (is_early_batch or _doubles(n_seen, n_new_rows))


def _doubles(n_seen: int, n_new_rows: int) -> bool:
    """Whether the number of rows reaches a power of two in this step. Only then are costly checks made."""
    return n_seen.bit_length() < (n_seen + n_new_rows).bit_length()


def _fault_when_asked_again(caller: _PolicyCaller, copy: int, answer: np.ndarray) -> str | None:
    """What is wrong, if the policy answers differently when one copy is asked about again."""
    advice = "It must keep no state"
    if caller.call.policy.vectorized:
        scale = float(np.abs(answer[np.isfinite(answer)]).max(initial=_LEAST_SCALE))
        again = caller.ask_vectorized(0, np.array([copy]))[0]
        is_same = agree(again, answer, _RELATIVE_TOLERANCE, scale)
        advice += ", and take every sum or mean within a copy"
    else:
        is_same = np.array_equal(caller.ask_one(0, copy), answer, equal_nan=True)
    if is_same:
        return None
    return (
        f"gave two answers for the same history. {advice}. If it is random, give it a parameter named rng "
        "and draw from that."
    )


def _fault_among_other_copies(caller: _PolicyCaller, copy: int, n_copies: int) -> str | None:
    """What is wrong, if a random policy's answers for one history have another law when others come too."""
    repeated = np.full(_SAMPLE_SIZE, copy)
    companions = np.arange(_N_COMPANIONS) % n_copies
    alone = _sorted_sample(caller, repeated)
    in_company = _sorted_sample(caller, np.append(repeated, companions))
    for first, second in zip(alone, in_company, strict=True):
        if max(_largest_lead(first, second), _largest_lead(second, first)) > _WIDEST_GAP:
            return (
                "gives a copy answers that depend on the other copies. Take every sum or mean within a copy, "
                "and draw fresh noise for each."
            )
    return None


def _sorted_sample(caller: _PolicyCaller, copies: np.ndarray) -> np.ndarray:
    """The answers for the first `_SAMPLE_SIZE` of these copies, sorted for each level: (levels, sample)."""
    answers = caller.ask_vectorized(0, copies)[:_SAMPLE_SIZE]
    return np.sort(answers.reshape(_SAMPLE_SIZE, -1), axis=0).T


def _largest_lead(first: np.ndarray, second: np.ndarray) -> int:
    """The most draws by which one sorted sample's distribution function lies above another's."""
    # With this slack, rounding can't set apart an answer that has no noise.
    bounds = first + _RELATIVE_TOLERANCE * np.abs(first) + _ABSOLUTE_TOLERANCE
    n_first_below = np.arange(1, len(first) + 1)
    n_second_below = second.searchsorted(bounds, "right")
    return int((n_first_below - n_second_below).max())
