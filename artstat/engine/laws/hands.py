"""A quota as a shuffled pack of cards: the floors of its shares, and a few spare cards drawn at random.

A hand is the pack's first cards. Arrays have the levels on their last axis, and any others before it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-9  # 100 × 0.29 must give 29 rows, not 28 and a bit
_LARGEST_PACK = 10**9 - 1  # that NumPy deals from


def log_factorial(x: np.ndarray | int) -> np.ndarray:
    from scipy.special import gammaln

    return gammaln(np.asarray(x) + 1.0)


def log_multinomial(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
    drawn = counts.clip(min=0)
    terms = np.where(drawn > 0, drawn * np.log(chances), 0.0) - log_factorial(drawn)
    return np.where(
        (counts < 0).any(axis=-1), -np.inf, log_factorial(drawn.sum(axis=-1)) + terms.sum(axis=-1)
    )


class Pack(NamedTuple):
    floors: np.ndarray
    chances: np.ndarray
    """Of a spare card."""
    spare: np.ndarray
    """How many there are. Its last axis has length 1."""

    @classmethod
    def of(cls, shares: np.ndarray, sizes: np.ndarray | int) -> Pack:
        size = np.asarray(sizes)[..., None]
        due = shares * size
        rounding = np.maximum(_ROUNDING, 1e-15 * due)
        floors = np.floor(due + rounding).astype(np.int64)
        fractions = due - floors
        fractions[fractions < rounding] = 0.0
        chances = fractions / np.maximum(fractions.sum(axis=-1, keepdims=True), _ROUNDING)
        return cls(floors, chances, size - floors.sum(axis=-1, keepdims=True))

    def merged(self, groups: list[np.ndarray]) -> Pack:
        """With each of these groups of levels as one level."""
        return Pack(merged(self.floors, groups), merged(self.chances, groups), self.spare)

    def some(self, which: np.ndarray) -> Pack:
        return Pack(*(np.broadcast_to(x, (*which.shape, x.shape[-1]))[which] for x in self))

    def room(self, hands: np.ndarray) -> np.ndarray:
        """Whether each level could come next."""
        used = (hands - self.floors).clip(min=0).sum(axis=-1, keepdims=True)
        return (hands < self.floors) | ((self.chances > 0) & (used < self.spare))

    def log_probability(self, hands: np.ndarray) -> np.ndarray:
        """That the first cards are these so many of each level, in one given order."""
        size, count = self.floors.sum(axis=-1) + self.spare[..., 0], hands.sum(axis=-1)
        logs = np.asarray(
            log_multinomial(hands - self.floors, self.chances) + log_factorial(hands).sum(axis=-1)
        )
        if (short := np.broadcast_to(count < size, logs.shape)).any():
            pack = self.some(short)
            _, totals = pack._ways(np.broadcast_to(hands, (*short.shape, hands.shape[-1]))[short])
            ways = np.take_along_axis(totals[0], pack.spare, axis=1) + log_factorial(pack.spare)
            logs[short] = ways[:, 0]
        return logs - log_factorial(size) + log_factorial(size - count)

    def _ways(self, hands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By level, pack and number of spare cards: the log weight of their all being of that level, times
        the ways to deal its part of the hand. Then the same for their being of that level or a later one."""
        extra = np.arange(self.spare.max() + 1)
        cards, dealt = self.floors.T[..., None] + extra, hands.T[..., None]
        terms = np.where(extra > 0, extra * np.log(self.chances.T[..., None]), 0.0) - log_factorial(extra)
        terms += log_factorial(cards) - log_factorial((cards - dealt).clip(min=0))
        terms[cards < dealt] = -np.inf
        totals = np.full((len(terms) + 1, *terms.shape[1:]), -np.inf)
        totals[-1, :, 0] = 0.0
        for level in reversed(range(len(terms))):
            for own in extra:
                both = terms[level, :, own, None] + totals[level + 1, :, : len(extra) - own]
                totals[level, :, own:] = np.logaddexp(totals[level, :, own:], both)
        return terms, totals

    def _spare_given(self, hands: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of the spare cards of each level, given hands that are possible."""
        spare = hands - self.floors
        if (short := spare.sum(axis=1) < self.spare[:, 0]).any():
            (terms, totals), left = self.some(short)._ways(hands[short]), self.spare[short]
            for level, own in enumerate(terms):
                rest = left - np.arange(own.shape[1])
                logs = np.where(rest < 0, -np.inf, own + np.take_along_axis(totals[level + 1], rest, axis=1))
                spare[short, level] = drawn = choose(logs, rng)
                left = left - drawn[:, None]
        return spare

    def whole(self, rng: np.random.Generator) -> np.ndarray:
        """Draws of all the cards in each of a list of packs."""
        return self.floors + _multinomial(self.spare[:, 0], self.chances, rng)

    def hands(self, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of so many cards from each of a list of packs."""
        return _dealt(self.whole(rng), lengths, rng)

    def hands_given(
        self, groups: list[np.ndarray], totals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The same, given each group's total. A pack that can't give those has weight 0, and any hand."""
        hands = np.zeros_like(self.floors)
        hands[:, [levels[0] for levels in groups]] = totals
        possible = self.merged(groups).log_probability(totals) > -np.inf
        pack, totals = self.some(possible), totals[possible]
        for levels, spare, total in zip(
            groups, pack.merged(groups)._spare_given(totals, rng).T, totals.T, strict=True
        ):
            cards = pack.floors[:, levels] + _multinomial(spare, pack.chances[:, levels], rng)
            hands[np.ix_(possible, levels)] = _dealt(cards, total, rng)
        return hands


def merged(values: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    return np.stack([values[..., levels].sum(axis=-1) for levels in groups], axis=-1)


def choose(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A position along the last axis, in proportion to exp(logs)."""
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=-1)


def _multinomial(counts: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    drawn, some = np.zeros(weights.shape, dtype=np.int64), counts > 0
    if some.any():
        drawn[some] = rng.multinomial(counts[some], weights[some] / weights[some].sum(axis=1, keepdims=True))
    return drawn


def _dealt(cards: np.ndarray, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if (short := lengths < cards.sum(axis=1)).any():
        cards[short] = dealt_by_level(cards[short], lengths[short], rng)
    return cards


def deal(packs: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The counts per level of `size` cards from each shuffled pack. Both are (copies, levels)."""
    return dealt_by_level(dealable(packs, size, rng), np.full(len(packs), size), rng)


def dealt_by_level(packs: np.ndarray, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    hands, others = np.empty_like(packs), packs.sum(axis=1)
    for level, cards in enumerate(packs.T):
        others = others - cards
        hands[:, level] = rng.hypergeometric(cards, others, wanted)
        wanted = wanted - hands[:, level]
    return hands


def dealable(packs: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Packs that give hands of `size` the same law, and that NumPy can deal from. Levels are the last axis.

    From a pack too large, each card is kept by the toss of a coin. However many are kept, they are a fair
    sample of it.
    """
    if packs.sum(axis=-1).max() <= _LARGEST_PACK:
        return packs
    chance = np.minimum((size + 10 * math.sqrt(size) + 50) / packs.sum(axis=-1, keepdims=True), 1)
    while ((kept := rng.binomial(packs, chance)).sum(axis=-1) < size).any():
        pass
    return kept
