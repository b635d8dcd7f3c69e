"""A target's draws, each with a law that holds whatever the fixed columns are."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from artstat.compiler.plan import assignment_plan
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import quota_groups
from artstat.engine.chances import probabilities_given
from artstat.engine.interchangeable import unknown_readers
from artstat.engine.laws.base import Law, law_of
from artstat.engine.laws.categorical import draw_levels
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace
from artstat.statistics.row_times import has_true_batches
from artstat.study.made_columns.column import HeldColumn
from artstat.study.study import Study

# The check runs unasked, so these bound its time and memory.
_MOST_ROWS = 10_000
_MOST_CHANCES = 2**20  # levels × rows × draws of the noise
_NOISE_DRAWS = 20
_RARE_SHARE = 0.1  # a column adds at most this share of the sample again, from its unusual rows


@dataclass(frozen=True)
class TargetDraws:
    """All of a target's draws, or a sample of a long log's. A continuous target's levels are bins."""

    rows: np.ndarray
    codes: np.ndarray
    chances: np.ndarray
    """(levels, rows). A draw's are given the rows before it, or else the counts of its shuffled group."""
    log_chance_of_counts: float | None = None
    """That independent draws would give each shuffled group its counts. None if nothing is shuffled."""
    has_only_own_chance: bool = False
    """Whether nothing is known of the levels that a row didn't get. They share the rest equally."""
    ignores_readers: bool = False
    """Whether another variable tells of the level, and the chances couldn't be found given that."""

    def at(self, is_kept: np.ndarray) -> TargetDraws:
        return replace(
            self, rows=self.rows[is_kept], codes=self.codes[is_kept], chances=self.chances[:, is_kept]
        )

    def as_one_shuffle(self) -> TargetDraws:
        """The same draws, had their levels been dealt out at random."""
        places = np.arange(len(self.rows))
        return _shuffled(self.rows, places, np.zeros_like(places), self.codes, len(self.chances))

    def evidence(self, if_independent: float) -> float:
        """Minus the log of a bound on an event's chance, from that for independent draws.

        A shuffle is independent draws, given their counts, which gives one bound. The other serves many small
        groups: under a shuffle, the mean of a product is at most the product of the root mean squares.
        """
        if self.log_chance_of_counts is None:
            return if_independent
        return max(if_independent + self.log_chance_of_counts, if_independent / 2)

    def alike(self, log: Log) -> np.ndarray:
        """A number for each draw, which those of one batch share if they have the same chances."""
        keys = [_fingerprints(self.chances)]
        if has_true_batches(log):
            keys.append(log.batch_numbers()[self.rows])
        return row_classes(keys, len(self.rows))[0]


def drawn_clusters(study: Study, name: str) -> np.ndarray | None:
    """Each row's cluster, numbered as they come, if a variable was drawn once for each.

    An estimate allows for the clusters of its errors, so those count too if each has one level.
    """
    log = study.log
    declared = log.blueprint.variables[name].cluster
    if declared:
        return log.classes(declared)[0]
    if study.error_clusters is None:
        return None
    clusters, firsts = row_classes([study.error_clusters], log.n_rows)
    levels = log.assigned(name)
    if len(firsts) == log.n_rows or (levels != levels[firsts[clusters]]).any():
        return None
    return clusters


def draws_of(
    study: Study, name: str, targets: Collection[str], columns: Iterable[HeldColumn]
) -> list[TargetDraws]:
    """The draws of one of the `targets`; and for a pair, those of each profile too.

    A sample takes in the rows where these `columns` are unusual.
    """
    law = law_of(study.graph.rules[name])
    clusters = drawn_clusters(study, name)
    drawn = np.arange(study.log.n_rows)
    if clusters is not None:
        drawn = np.unique(clusters, return_index=True)[1]
    rows = _sample(law, drawn, columns)
    draws = _given_readers(study, law, targets, _by_law(study, law, drawn, rows))
    draws = draws.at(np.isfinite(draws.chances).all(axis=0))
    margins = law.with_margins(draws.chances, draws.codes)
    return [replace(draws, chances=chances, codes=codes) for chances, codes in margins]


def _sample(law: Law, drawn: np.ndarray, columns: Iterable[HeldColumn]) -> np.ndarray:
    """Rows that are chosen without a look at their levels. A column of rare sales tells little in most."""
    numbers_per_row = max(law.size, 1) * (_NOISE_DRAWS if _has_noise(law) else 1)
    count = min(_MOST_ROWS, _MOST_CHANCES // numbers_per_row + 1)
    if len(drawn) <= count:
        return drawn
    rng = stream(0, "trace")
    usual = rng.choice(drawn, count, replace=False)
    most_added = math.ceil(_RARE_SHARE * count)

    parts = [usual]
    for column in columns:
        values = np.nan_to_num(column.values)
        is_unusual = values != np.median(values[usual])
        if is_unusual[usual].sum() < most_added:
            unusual = drawn[is_unusual[drawn]]
            parts.append(rng.choice(unusual, min(most_added, len(unusual)), replace=False))
    return np.unique(np.concatenate(parts))


def _has_noise(law: Law) -> bool:
    return law.noisy and law.without_noise is None


def _by_law(study: Study, law: Law, drawn: np.ndarray, rows: np.ndarray) -> TargetDraws:
    log = study.log
    if law.joint or law.rests_on_batches:
        return _of_quotas(log, law, drawn, rows)
    if not law.known:
        return _of_logged(log, law, rows)

    codes_of_log, by_noise = law.as_levels(log, rows, _parameters(study, law, rows))
    codes = codes_of_log[rows]
    if by_noise.shape[2] == 1:
        return TargetDraws(rows, codes, by_noise[..., 0])
    if study.trace(law.name).shares_noise and log.batch_starts is not None:
        # Whatever a batch's noise was, its rows with the same law are interchangeable.
        same_law = _fingerprints(by_noise.swapaxes(1, 2).reshape(-1, len(rows)))
        groups, _ = row_classes([log.batch_numbers()[rows], same_law], len(rows))
        return _shuffled(rows, np.arange(len(rows)), groups, codes, law.size)
    return TargetDraws(rows, codes, _pooled_with_redraws(codes, by_noise))


def _parameters(study: Study, law: Law, rows: np.ndarray) -> np.ndarray:
    """As in `RowLaws`, whose own sample of a long log has other rows."""
    traced = study.trace(law.name)
    if len(traced.rows) == study.log.n_rows:
        return traced.parameters[:, rows]
    plan = assignment_plan(study.graph, [law]).without_noise()
    n_draws = _NOISE_DRAWS if _has_noise(law) else 1
    return Trace(plan, make_setting(plan, study.log), n_draws, stream(0, "trace")).parameters(rows)


def _pooled_with_redraws(codes: np.ndarray, by_noise: np.ndarray) -> np.ndarray:
    """Each level's share among a row's own draw and one for each draw of the noise.

    All are exchangeable, so these are exactly the chances of the row's own, given the lot.
    """
    n_levels, n_rows, n_draws = by_noise.shape
    redrawn = draw_levels(by_noise, stream(0, "chances").random((n_rows, n_draws)))
    pooled = np.column_stack([codes, redrawn])
    shares = (pooled == np.arange(n_levels)[:, None, None]).mean(axis=2)
    return np.where(np.isfinite(by_noise).all(axis=(0, 2)), shares, np.nan)


def _of_logged(log: Log, law: Law, rows: np.ndarray) -> TargetDraws:
    codes = log.assigned(law.name)[rows]
    chances = law.logged_at(log, rows)
    if not law.has_only_own_probability:
        return TargetDraws(rows, codes, chances)
    own = chances[codes, np.arange(len(rows))]
    is_own = codes == np.arange(law.size)[:, None]
    return TargetDraws(
        rows, codes, np.where(is_own, own, (1 - own) / (law.size - 1)), has_only_own_chance=True
    )


def _of_quotas(log: Log, law: Law, drawn: np.ndarray, rows: np.ndarray) -> TargetDraws:
    variable = law.variable
    groups = quota_groups(log, variable)[drawn]
    if len(variable.blocks) == 1:
        places = pd.Series(groups).groupby(groups).cumcount().to_numpy()
        groups, _ = row_classes([groups, places // variable.blocks[0]], len(drawn))
    draws = _shuffled(rows, drawn.searchsorted(rows), groups, log.assigned(law.name)[drawn], law.size)
    if len(variable.blocks) > 1:  # it is hidden where each block ends, and so what its counts are
        return replace(draws, log_chance_of_counts=-math.inf)
    return draws


def _shuffled(
    rows: np.ndarray, places: np.ndarray, groups: np.ndarray, codes: np.ndarray, n_levels: int
) -> TargetDraws:
    """The draws at these `places`, among draws whose `codes` are interchangeable within their `groups`."""
    sampled_groups, own_groups = np.unique(groups[places], return_inverse=True)
    numbers = np.full(groups.max() + 1, len(sampled_groups))  # all other groups are counted as one
    numbers[sampled_groups] = np.arange(len(sampled_groups))
    cells = numbers[groups] * n_levels + codes
    counts = np.bincount(cells, minlength=(len(sampled_groups) + 1) * n_levels).reshape(-1, n_levels)[:-1]

    sizes = counts.sum(axis=1)
    log_chance = _log_factorials_over_powers(sizes) - _log_factorials_over_powers(counts)
    shares = counts / sizes[:, None]
    return TargetDraws(rows, codes[places], shares[own_groups].T, log_chance)


def _log_factorials_over_powers(counts: np.ndarray) -> float:
    """The sum of log(n! / nⁿ). A multinomial's chance of its own expected counts is a ratio of these."""
    return sum(math.lgamma(count + 1) - count * math.log(count) for count in counts[counts > 1].tolist())


def _given_readers(study: Study, law: Law, targets: Collection[str], draws: TargetDraws) -> TargetDraws:
    """A variable that reads the target in its own row is held fixed too, and a column may be made from it."""
    graph = study.graph
    readers = []
    for name, rule in graph.rules.items():
        reads_target = any(read.name == law.name for read in graph.parents(name))
        if reads_target and name not in targets:
            readers.append(rule)
    if set(unknown_readers(graph, study.log, law.name)) - set(targets):
        return replace(draws, ignores_readers=True)
    if not readers:
        return draws

    rules = [law, *readers]
    has_densities = all(rule.known and not rule.joint and not _has_noise(law_of(rule)) for rule in rules)
    has_clusters = any(rule.variable.cluster for rule in rules)
    if has_clusters or not (law.size and has_densities):
        return replace(draws, ignores_readers=True)
    return replace(draws, chances=probabilities_given(graph, study.log, law, readers)[:, draws.rows])


def _fingerprints(numbers: np.ndarray) -> np.ndarray:
    """One number for each column of a matrix. Equal columns get the same, and others almost never do."""
    factors = stream(0, "trace").random(len(numbers))
    return (numbers * factors[:, None]).sum(axis=0).astype(np.float32)
