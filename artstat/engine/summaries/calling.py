"""Calling a user's policy function: once for each copy, or once for all if it is vectorized."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.summaries import CustomCall
from artstat.compiler.values import level_key
from artstat.data.arrays import Arrays, Coded, agree
from artstat.data.log import level_values
from artstat.engine.evaluate import Rows
from artstat.engine.streams import stream
from artstat.errors import DesignError, listing

_REPEATS, _WIDEST_GAP = 256, 80
"""Two samples of one law have distribution functions this many draws apart less than once in 10¹⁰."""


def answers(call: CustomCall, rows: Rows, kept: list[np.ndarray], current: list[np.ndarray]) -> np.ndarray:
    """`kept` has the visible rows' numbers and then their columns, each of the shape (rows, copies or 1)."""
    policy, scene, (numbers, *past) = call.policy, rows.scene, kept
    in_order = np.argsort(numbers[:, 0], kind="stable")
    asker = _Asker(call, numbers[in_order, 0].astype(int), [x[in_order] for x in past], current, scene.rng)
    copies = scene.copies if policy.takes_rng else max((x.shape[1] for x in (*past, *current)), default=1)
    asked = range(rows.count if policy.takes_rng or any(len(x) > 1 for x in current) else 1)
    if policy.vectorized:
        result = np.array([asker.many(row, np.arange(copies)) for row in asked])
    else:
        result = np.array([[asker.one(row, copy) for copy in range(copies)] for row in asked])
    # Not only at first, since the copies' histories start out alike and would hide a mistake.
    seen, fault = len(numbers), None
    if not policy.takes_rng:
        fault = asker.fault(result[0], seen % copies * policy.vectorized)
    elif policy.vectorized and copies > 1 and seen.bit_length() < (seen + rows.count).bit_length() <= 15:
        fault = replace(asker, rng=stream(seen, "policy check")).random_fault(seen % copies, copies)
    if fault:
        raise DesignError(f"At {scene.describe(rows.numbers()[0])}, the custom policy {policy.name} {fault}")
    return np.moveaxis(result, -1, 0) if call.axis else result


@dataclass(frozen=True)
class _Asker:
    call: CustomCall
    numbers: np.ndarray
    past: list[np.ndarray]
    current: list[np.ndarray]
    rng: np.random.Generator | None

    def one(self, row: int, copy: int) -> np.ndarray:
        call, policy = self.call, self.call.policy
        # Each call gets a frame of its own, so a function that edits it can't affect another.
        columns = {
            name: _decoded(x[:, copy % x.shape[1]].copy(), levels)
            for name, x, levels in zip(policy.past, self.past, call.past_levels, strict=True)
        }
        now = {
            name: _decoded(x[row % len(x), copy % x.shape[1]], levels)
            for name, x, levels in zip(policy.current, self.current, call.current_levels, strict=True)
        }
        return self._numbers(self._answer(pd.DataFrame(columns, index=self.numbers).infer_objects(), now), ())

    def many(self, row: int, copies: np.ndarray) -> np.ndarray:
        call, policy = self.call, self.call.policy

        def arrays(names: Any, columns: list[np.ndarray], levels: Any) -> Arrays:
            own = (x.T[copies % x.shape[-1]] for x in columns)
            coded = (
                x if of is None else Coded(level_values(of), x) for x, of in zip(own, levels, strict=True)
            )
            return Arrays(dict(zip(names, coded, strict=True)), len(self.numbers))

        now = arrays(policy.current, [x[row % len(x)] for x in self.current], call.current_levels)
        answer = self._answer(arrays(policy.past, self.past, call.past_levels), dict(now))
        return self._numbers(answer, copies.shape)

    def fault(self, found: np.ndarray, copy: int) -> str | None:
        """What is wrong, if it answers differently when one copy is asked about again."""
        if not self.call.policy.vectorized:
            same = np.array_equal(self.one(0, copy), found[copy], equal_nan=True)
        else:
            scale = float(np.abs(found[copy][np.isfinite(found[copy])]).max(initial=1e-3))
            same = agree(self.many(0, np.array([copy]))[0], found[copy], 1e-9, scale)
        mixing = ", and take every sum or mean within a copy" * self.call.policy.vectorized
        if same:
            return None
        return (
            f"gave two answers for the same history. It must keep no state{mixing}. If it is random, give it "
            "a parameter named rng and draw from that."
        )

    def random_fault(self, copy: int, copies: int) -> str | None:
        """What is wrong, if its answers for one history have another law when other copies come too."""
        alone = np.full(_REPEATS, copy)
        first, second = (
            np.sort(self.many(0, asked)[:_REPEATS].reshape(_REPEATS, -1), axis=0).T
            for asked in (alone, np.append(alone, np.arange(3 * _REPEATS) % copies))
        )
        # With the slack, rounding can't set apart an answer that has no noise.
        gaps = (
            (np.arange(1, _REPEATS + 1) - other.searchsorted(one + 1e-9 * np.abs(one) + 1e-12, "right")).max()
            for pair in zip(first, second, strict=True)
            for one, other in (pair, pair[::-1])
        )
        if max(gaps) <= _WIDEST_GAP:
            return None
        return (
            "gives a copy answers that depend on the other copies. Take every sum or mean within a copy, and "
            "draw fresh noise for each."
        )

    def _answer(self, past: Any, now: dict[str, Any]) -> Any:
        policy = self.call.policy
        arguments = (past, now)[: 1 + policy.takes_current]
        return policy.function(*arguments, **({"rng": self.rng} if policy.takes_rng else {}))

    def _numbers(self, answer: Any, copies: tuple[int, ...]) -> np.ndarray:
        """With the shape (*copies, levels), or just `copies` if one number is wanted."""
        call = self.call
        shape = (*copies, len(call.axis)) if call.axis else copies
        try:
            if answer is None or isinstance(answer, str):
                raise ValueError
            entries = answer if isinstance(answer, list | tuple) and copies else None
            if call.axis and isinstance(answer, Mapping | pd.Series | pd.DataFrame):
                by_level = {level_key(level): weight for level, weight in answer.items()}
                entries = [by_level.pop(level_key(level)) for level in call.axis]
                if by_level:
                    raise ValueError
            if call.axis and entries is not None:
                numbers = np.stack([np.broadcast_to(_floats(x), copies) for x in entries], axis=-1)
            else:
                numbers = _floats(answer)
            # An array by copy must have its whole shape, or one that is the wrong way round could fit.
            if numbers.shape != shape and numbers.shape not in (
                shape[len(copies) :],
                (),
                (1,) * (not copies),
            ):
                raise ValueError
            return np.broadcast_to(numbers, shape)
        except (KeyError, TypeError, ValueError):
            wanted = f"a weight for each of {listing(call.axis)}" if call.axis else "one number"
            raise DesignError(
                f"The custom policy {call.policy.name} of {call.owner!r} must return {wanted}"
                f"{f', for each copy: the shape {shape}' * bool(copies)}; got {answer!r:.200}."
            ) from None


def _floats(numbers: Any) -> np.ndarray:
    if numbers is None:
        raise TypeError
    return np.asarray(numbers, dtype=float)


def _decoded(codes: Any, levels: tuple[Any, ...] | None) -> Any:
    return codes if levels is None else level_values(levels)[codes]
