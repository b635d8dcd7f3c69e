"""Splitting the policies of one comparison into pieces that share no row.

A piece is a set of pairs of a line and a level, to all of which each policy gives the same share. So a
policy's value is a sum over pieces, and where two policies agree, their piece drops out of the difference.
Two levels are two pieces. A rule that picks for each row, against a level, is three: where only it picks a
level, where only the other does, and where they agree.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.estimation.chances import Side
from artstat.estimation.policy_rules import PolicyRule

_EVERY_LINE = np.ones(1, dtype=bool)


@dataclass(frozen=True)
class Piece:
    shares: tuple[float, ...]
    """Each policy's."""
    members: dict[int, np.ndarray]
    """By level, whether each line is in it. One entry stands for every line."""

    def summed(self, by_level: Callable[[int], np.ndarray]) -> np.ndarray:
        """For each line, the sum of a quantity over the levels with which the line is in the piece."""
        parts = (by_level(level) * is_member for level, is_member in self.members.items())
        first = next(parts)
        return sum(parts, start=first)

    @property
    def sizes(self) -> np.ndarray:
        """With how many levels each line is in it."""
        return self.summed(lambda level: np.ones(1))

    def inverses(self, side_of: Callable[[int], Side]) -> np.ndarray:
        return self.summed(lambda level: side_of(level).inverse)

    def squares(self, side_of: Callable[[int], Side]) -> np.ndarray:
        return self.summed(lambda level: side_of(level).square)


def levels_of(rules: Sequence[PolicyRule]) -> list[int]:
    """Those that any of the rules gives."""
    return list(dict.fromkeys(level for rule in rules for level in rule.shares))


def pieces_of(rules: Sequence[PolicyRule]) -> list[Piece]:
    """A mix of levels has a piece for each. A rule that picks by row may leave a level with few rows, so
    there the levels share their pieces."""
    if all(rule.picks is None for rule in rules):
        return [
            Piece(tuple(rule.shares.get(level, 0.0) for rule in rules), {level: _EVERY_LINE})
            for level in levels_of(rules)
        ]
    members: dict[tuple[float, ...], dict[int, np.ndarray]] = {}
    for level in levels_of(rules):
        for cases in itertools.product(*(_cases(rule, level) for rule in rules)):
            shares = tuple(share for share, _ in cases)
            is_member = _EVERY_LINE
            for _, lines in cases:
                is_member = is_member & lines
            if any(shares) and is_member.any():
                members.setdefault(shares, {})[level] = is_member
    return [Piece(shares, by_level) for shares, by_level in members.items()]


def _cases(rule: PolicyRule, level: int) -> list[tuple[float, np.ndarray]]:
    """Each share that the rule gives this level, with the lines where it does."""
    if rule.picks is None:
        return [(rule.shares.get(level, 0.0), _EVERY_LINE)]
    is_picked = rule.picks == level
    return [(1.0, is_picked), (0.0, ~is_picked)]
