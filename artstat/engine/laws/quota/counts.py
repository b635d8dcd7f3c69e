"""The law of a block's count of each level, and random draws of a block's rows.

Arrays have the levels on their last axis. Any axes before it run over blocks or copies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-9  # 100 × 0.29 must give 29 rows, not 28 and a bit
_RELATIVE_ROUNDING = 1e-15  # a few units in a double's last place, which exceed the above in a large block
_LARGEST_POPULATION = 10**9 - 1  # NumPy's hypergeometric draws refuse any more
# A thinned population is meant to have so many standard deviations, and so many rows, beyond the sample.
# It is drawn again if it falls short, so these decide only how seldom that happens.
_MARGIN_IN_SDS = 10
_MARGIN_IN_ROWS = 50


class Apportionment(NamedTuple):
    """How blocks' rows are divided among the levels.

    Each level has its floor. The spare rows are then drawn independently, so their counts are multinomial.
    """

    floors: np.ndarray
    """The whole part of size × share."""
    chances: np.ndarray
    """The probability that a spare row has each level."""
    spare: np.ndarray
    """The number of spare rows. Its last axis has length 1."""

    @classmethod
    def of(cls, shares: np.ndarray, sizes: np.ndarray | int) -> Apportionment:
        """The apportionment of blocks of these sizes, which broadcast against the shares' leading axes."""
        size = np.asarray(sizes)[..., None]
        due = shares * size
        rounding = np.maximum(_ROUNDING, _RELATIVE_ROUNDING * due)
        floors = np.floor(due + rounding).astype(np.int64)
        fractions = due - floors
        fractions[fractions < rounding] = 0.0
        chances = fractions / np.maximum(fractions.sum(axis=-1, keepdims=True), _ROUNDING)
        spare = size - floors.sum(axis=-1, keepdims=True)
        return cls(floors, chances, spare)

    def at(self, index: int | np.ndarray | tuple[np.ndarray, ...]) -> Apportionment:
        """The blocks at this index of the leading axes."""
        return Apportionment(self.floors[index], self.chances[index], self.spare[index])

    def where(self, is_wanted: np.ndarray) -> Apportionment:
        """The list of the blocks that are marked, once the leading axes are broadcast to the marks' shape."""
        fields = [np.broadcast_to(field, (*is_wanted.shape, field.shape[-1])) for field in self]
        return Apportionment(*fields).at(is_wanted)

    def merged(self, groups: list[np.ndarray]) -> Apportionment:
        """The same blocks, with each of these groups of levels as one level."""
        floors = _summed_by_group(self.floors, groups)
        chances = _summed_by_group(self.chances, groups)
        return Apportionment(floors, chances, self.spare)

    def has_room(self, counts: np.ndarray) -> np.ndarray:
        """Whether each level could come next, in a block whose rows so far have these counts."""
        spare_used = (counts - self.floors).clip(min=0).sum(axis=-1, keepdims=True)
        can_be_spare = (self.chances > 0) & (spare_used < self.spare)
        return (counts < self.floors) | can_be_spare

    def log_probability(self, counts: np.ndarray) -> np.ndarray:
        """The log probability that a block begins with one given sequence, which has these counts.

        If a block of N rows has the counts c, a sequence of m rows with the counts k has the probability
        ∏ c! / (c − k)! × (N − m)! / N!. That is averaged over c. For a whole block, only c = k counts.
        """
        size = self.floors.sum(axis=-1) + self.spare[..., 0]
        length = counts.sum(axis=-1)
        logs = np.asarray(
            log_multinomial(counts - self.floors, self.chances) + log_factorial(counts).sum(axis=-1)
        )
        is_unfinished = np.broadcast_to(length < size, logs.shape)
        if is_unfinished.any():
            blocks = self.where(is_unfinished)
            counts_so_far = np.broadcast_to(counts, (*logs.shape, counts.shape[-1]))[is_unfinished]
            _, from_level_on = blocks._spare_row_terms(counts_so_far)
            summed = np.take_along_axis(from_level_on[0], blocks.spare, axis=1) + log_factorial(blocks.spare)
            logs[is_unfinished] = summed[:, 0]
        return logs - log_factorial(size) + log_factorial(size - length)

    def _spare_row_terms(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms of the sum over the spare rows' counts, for a list of blocks that begin with `counts`.

        Both arrays are logarithms, by level, block and number s of spare rows. The first is that level's
        factor if it has s spare rows: chance^s / s! × c! / (c − k)!, where c = floor + s. The second sums the
        factors' product over all ways to divide s spare rows among that level and the later ones.
        """
        n_spare = np.arange(self.spare.max() + 1)
        in_block = self.floors.T[..., None] + n_spare
        seen = counts.T[..., None]
        of_level = np.where(n_spare > 0, n_spare * np.log(self.chances.T[..., None]), 0.0)
        of_level -= log_factorial(n_spare)
        of_level += log_factorial(in_block) - log_factorial((in_block - seen).clip(min=0))
        of_level[in_block < seen] = -np.inf

        n_levels = len(of_level)
        from_level_on = np.full((n_levels + 1, *of_level.shape[1:]), -np.inf)
        from_level_on[-1, :, 0] = 0.0
        for level in reversed(range(n_levels)):
            for own in n_spare:
                product = of_level[level, :, own, None] + from_level_on[level + 1, :, : len(n_spare) - own]
                from_level_on[level, :, own:] = np.logaddexp(from_level_on[level, :, own:], product)
        return of_level, from_level_on

    def draw_whole(self, rng: np.random.Generator) -> np.ndarray:
        """A draw of the counts in each of a list of blocks: (blocks, levels)."""
        return self.floors + _draw_multinomial(self.spare[:, 0], self.chances, rng)

    def draw_first(self, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the counts in the first so many rows of each of a list of blocks."""
        return _cut_short(self.draw_whole(rng), lengths, rng)

    def draw_first_given(
        self, groups: list[np.ndarray], totals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The same, given the total of each group of levels in those rows: (blocks, groups).

        A block that can't give its totals has weight 0, and puts each on its group's first level.
        """
        counts = np.zeros_like(self.floors)
        counts[:, [levels[0] for levels in groups]] = totals
        is_possible = self.merged(groups).log_probability(totals) > -np.inf
        blocks = self.where(is_possible)
        totals = totals[is_possible]
        spare = blocks.merged(groups)._draw_spare_given(totals, rng)
        for group, levels in enumerate(groups):
            extra = _draw_multinomial(spare[:, group], blocks.chances[:, levels], rng)
            whole = blocks.floors[:, levels] + extra
            counts[np.ix_(is_possible, levels)] = _cut_short(whole, totals[:, group], rng)
        return counts

    def _draw_spare_given(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of each level's spare rows, in blocks that begin with these counts. All must be possible."""
        spare = counts - self.floors
        is_unfinished = spare.sum(axis=1) < self.spare[:, 0]
        if not is_unfinished.any():
            return spare
        of_level, from_level_on = self.where(is_unfinished)._spare_row_terms(counts[is_unfinished])
        remaining = self.spare[is_unfinished]
        for level, own in enumerate(of_level):
            for_later_levels = remaining - np.arange(own.shape[1])
            logs = own + np.take_along_axis(from_level_on[level + 1], for_later_levels, axis=1)
            drawn = draw_by_log_weight(np.where(for_later_levels < 0, -np.inf, logs), rng)
            spare[is_unfinished, level] = drawn
            remaining = remaining - drawn[:, None]
        return spare


def log_factorial(x: np.ndarray | int) -> np.ndarray:
    from scipy.special import gammaln

    return gammaln(np.asarray(x) + 1.0)


def log_multinomial(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The multinomial log probability of these counts, which is -inf if one is negative."""
    drawn = counts.clip(min=0)
    terms = np.where(drawn > 0, drawn * np.log(chances), 0.0) - log_factorial(drawn)
    logs = log_factorial(drawn.sum(axis=-1)) + terms.sum(axis=-1)
    return np.where((counts < 0).any(axis=-1), -np.inf, logs)


def draw_by_log_weight(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A position along the last axis, in proportion to exp(logs). This is the Gumbel-max method."""
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=-1)


def shuffled(levels: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """So many of each level in random order, for counts that have the same total: (blocks, rows)."""
    in_order = np.repeat(np.tile(levels, len(counts)), counts.ravel()).reshape(len(counts), -1)
    return rng.permuted(in_order, axis=1, out=in_order)


def draw_hypergeometric(populations: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The counts in a sample without replacement from each population. Both are (populations, levels)."""
    samples = np.empty_like(populations)
    of_later_levels = populations.sum(axis=1)
    wanted = sizes
    for level, of_level in enumerate(populations.T):
        of_later_levels = of_later_levels - of_level
        samples[:, level] = rng.hypergeometric(of_level, of_later_levels, wanted)
        wanted = wanted - samples[:, level]
    return samples


def draw_subsample(populations: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The same for samples of one size, from populations that may be too large for NumPy."""
    sizes = np.full(len(populations), size)
    return draw_hypergeometric(thinned(populations, size, rng), sizes, rng)


def thinned(populations: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Populations that NumPy can sample from, and that give a sample of this size the same law.

    Each member of a population that is too large is kept by the toss of a coin. However many are kept, they
    are a simple random sample of it.
    """
    totals = populations.sum(axis=-1, keepdims=True)
    if totals.max() <= _LARGEST_POPULATION:
        return populations
    expected = size + _MARGIN_IN_SDS * math.sqrt(size) + _MARGIN_IN_ROWS
    chance = np.minimum(expected / totals, 1)
    while True:
        kept = rng.binomial(populations, chance)
        if (kept.sum(axis=-1) >= size).all():
            return kept


def _summed_by_group(values: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    return np.stack([values[..., levels].sum(axis=-1) for levels in groups], axis=-1)


def _draw_multinomial(trials: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multinomial counts, (blocks, levels). A block with no trials may have weights that are all 0."""
    counts = np.zeros(weights.shape, dtype=np.int64)
    has_trials = trials > 0
    if has_trials.any():
        chances = weights[has_trials] / weights[has_trials].sum(axis=1, keepdims=True)
        counts[has_trials] = rng.multinomial(trials[has_trials], chances)
    return counts


def _cut_short(counts: np.ndarray, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace whole blocks' counts, in place, by a draw of those in their first so many rows."""
    is_cut = lengths < counts.sum(axis=1)
    if is_cut.any():
        counts[is_cut] = draw_hypergeometric(counts[is_cut], lengths[is_cut], rng)
    return counts
