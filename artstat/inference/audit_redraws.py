"""Each row's law given the observed history, and fresh draws from it that never enter that history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import Log, code_type
from artstat.engine import conditionals
from artstat.engine.distributions import draw_levels, draw_noise, log_density
from artstat.engine.evaluate import Rows
from artstat.engine.quota import QuotaLaw, deal
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk

BINS = 10
"""A continuous value counts as the tenth of its own row's law that it falls in."""
_BLOCK_NUMBERS = 2**19


@dataclass(frozen=True)
class Block:
    """Consecutive rows of one variable."""

    start: int
    chances: np.ndarray
    """(rows, levels), averaged over any unlogged noise."""
    codes: np.ndarray
    """(rows, 1 + redraws). The first column is what was observed."""
    propensity: np.ndarray
    """(rows, 2): the probability or density of the observed value, and its sd over unlogged noise."""
    laws: np.ndarray | None = None
    """(levels, rows or 1, redraws): the chances that each redraw had. None without levels and noise."""

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.codes))


class Redraws:
    """`integrate` averages over noise by quadrature where that is possible, instead of by simulation.

    With `strict` false, invalid parameters are passed over: they may follow from an impossible row.
    """

    def __init__(
        self,
        graph: Graph,
        log: Log,
        rule: Rule,
        redraws: int,
        rng: np.random.Generator,
        *,
        integrate: bool,
        strict: bool,
    ) -> None:
        # A logged propensity shows the error of an estimate, so that noise is kept.
        estimated = any(node.op == "estimate" for node in ordered(rule.parameters))
        plan = Plan(graph, (Stage((rule,)),))
        if integrate and not estimated:
            plan = plan.with_parameters(lambda rule: rule.without_noise)
        self.rule, self.redraws, self.rng, self.strict = plan.rules[0], redraws, rng, strict
        self.noisy = any(node.noise for node in self.rule.parameters)
        self.observed = log.assigned(rule.name)
        self.walk = Walk(plan, make_setting(plan, log), redraws if self.noisy else 1, rng)
        self.block_rows = max(1, _BLOCK_NUMBERS // max(redraws, rule.size))
        self.walk.chunk_rows = min(self.walk.chunk_rows, self.block_rows)

    def __iter__(self) -> Iterator[Block]:
        """Iterate under `np.errstate(all="ignore")`."""
        if self.rule.quota:
            yield from self._quota_blocks()
            return
        start, waiting, held = 0, [], 0
        for rows in self.walk:
            values = conditionals.parameters(self.rule, rows, self.strict)
            stacked = values[0] if self.rule.size else np.stack(np.broadcast_arrays(*values))
            waiting.append(np.broadcast_to(stacked, (len(stacked), rows.count, self.walk.scene.copies)))
            held += rows.count
            full = held * (len(stacked) if self.noisy else 1) >= self.block_rows
            if full or start + held == len(self.observed):
                make = self._level_block if self.rule.size else self._continuous_block
                yield make(start, np.concatenate(waiting, axis=1))
                start, waiting, held = start + held, [], 0

    def _level_block(self, start: int, weights: np.ndarray) -> Block:
        count = weights.shape[1]
        observed = self.observed[start : start + count]
        chances = weights / weights.sum(axis=0)
        drawn = draw_levels(weights, self.rng.random((count, self.redraws)))
        own = chances[observed, np.arange(count)]
        codes, laws = np.column_stack([observed, drawn]), chances if self.noisy else None
        return Block(start, chances.mean(axis=2).T, codes, _mean_and_sd(own), laws)

    def _continuous_block(self, start: int, parameters: np.ndarray) -> Block:
        kind, count = self.rule.variable.kind, parameters.shape[1]
        observed = self.observed[start : start + count, None]
        drawn = draw_noise(kind, list(parameters), (count, self.redraws), self.rng)
        # Ranks need no distribution function, so they serve under noise too. A Beta can tie at 0 or 1.
        pooled = np.hstack([observed, drawn])
        shuffled = self.rng.permuted(np.broadcast_to(np.arange(1 + self.redraws), pooled.shape), axis=1)
        order = np.take_along_axis(shuffled, np.take_along_axis(pooled, shuffled, 1).argsort(axis=1), 1)
        bins = np.arange(1 + self.redraws) * BINS // (1 + self.redraws)
        codes = np.empty(pooled.shape, dtype=np.int8)
        np.put_along_axis(codes, order, bins[None], axis=1)
        chances = np.broadcast_to(np.bincount(bins, minlength=BINS) / len(bins), (count, BINS))
        own = np.exp(log_density(kind, list(parameters), observed))
        return Block(start, chances, codes, _mean_and_sd(own))

    def _quota_blocks(self) -> Iterator[Block]:
        for rows in self.walk:
            if (span := self.walk.quota_span(rows)) is not None:
                yield from self._dealt(rows, span)

    def _dealt(self, rows: Rows, span: slice) -> Iterator[Block]:
        """Deal each redraw's counts out a block at a time, so that a long batch needs no more memory."""
        shares = conditionals.quota_shares(self.rule, rows, self.strict)
        law = QuotaLaw(shares, span.stop - span.start, lacking=self.walk.lacking(span))
        left = next(law.draw_counts(self.redraws, self.rng))
        levels = np.tile(np.arange(self.rule.size, dtype=code_type(self.rule.size)), self.redraws)
        chances, propensities = shares.mean(axis=0), _mean_and_sd(shares.T)
        laws = np.broadcast_to(shares.T[:, None], (len(chances), 1, self.redraws)) if self.noisy else None
        for start in range(span.start, span.stop, self.block_rows):
            count = min(self.block_rows, span.stop - start)
            hand = left if start + count == span.stop else deal(left, count, self.rng)
            left = left - hand
            drawn = self.rng.permuted(np.repeat(levels, hand.ravel()).reshape(-1, count), axis=1)
            observed = self.observed[start : start + count]
            codes = np.column_stack([observed, drawn.T])
            each_row = np.broadcast_to(chances, (count, len(chances)))
            yield Block(start, each_row, codes, propensities[observed], laws)


def _mean_and_sd(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values.mean(axis=1), values.std(axis=1)])
