"""Bounds on the chance that a fixed column would follow a target's draws as closely as it does.

Each comes from likelihood ratios, of laws that lean on the column against the design's. Such a ratio has mean
1 however the design adapts, so it reaches r with a chance of at most 1 / r. That needs no large sample, and
the order of the rows plays no part.
"""

import math

import numpy as np
import pandas as pd

from artstat.study import level_scores
from artstat.study.made_columns.draws import TargetDraws

_TILTS = 0.15 * 2.0 ** np.arange(8)
"""The smallest suits a weak lean in 10,000 rows, and the largest a complete one in a short log."""
_STAKES = (0.03, 0.1, 0.3, 0.6, 0.9)  # likewise, as the shares of a law that are moved to one level
_COMMONEST_VALUES = 12  # so many are each set against the rest of their column
_LEAST_Z = 3  # a sum within so many standard deviations of 0 is far from any alarm
_SUMS_TO_BOUND = 3  # the furthest ones; passing over the others can only make the bound larger
_LEAST_RANGE = 1e-6  # scores that differ by less are equal but for rounding


# A column that the level decides


def chance_of_recoding(values: np.ndarray, draws: TargetDraws, alike: np.ndarray | None) -> float:
    """That the level would decide the column's value, or whether it is zero or missing, in every row.

    With `alike`, it may also decide them anew in each class of draws, as it does any weight.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    patterns = [codes]
    is_empty = np.nan_to_num(values) == 0
    if len(distinct) > 2 and is_empty.any():
        patterns.append(is_empty.astype(np.intp))
    groupings = [np.zeros(len(values), dtype=np.intp)]
    if alike is not None and alike.any():
        groupings.append(alike)

    evidence = 0.0
    for pattern in patterns:
        for classes in groupings:
            evidence = max(evidence, _evidence_of_recoding(pattern, classes, draws))
    return _bound(evidence, len(patterns) * len(groupings))


def chance_of_product(ratios: np.ndarray, draws: TargetDraws) -> float:
    """That the level would decide the ratio of a column to the outcome, in every row that has one.

    An effect has a say in which rows those are, so it must also be unlikely given their levels' counts.
    """
    is_known = np.isfinite(ratios)
    if not is_known.any():
        return 1.0
    known = draws.at(is_known)
    pattern, _ = pd.factorize(ratios[is_known])
    one_class = np.zeros_like(pattern)
    evidence = _evidence_of_recoding(pattern, one_class, known)
    if evidence > 0:
        evidence = min(evidence, _evidence_of_recoding(pattern, one_class, known.as_one_shuffle()))
    return _bound(evidence, 1)


def _evidence_of_recoding(pattern: np.ndarray, classes: np.ndarray, draws: TargetDraws) -> float:
    n_levels = len(draws.chances)
    by_level = np.full((n_levels, classes.max() + 1), -1)  # −1 stays where a class lacks the level
    by_level[draws.codes, classes] = pattern
    if (by_level[draws.codes, classes] != pattern).any():
        return 0.0
    would_agree = (by_level[:, classes] == pattern) | (by_level[:, classes] < 0)

    # Any of a class's G^K − G recodings of K levels into G values would have done as well.
    n_values = pd.Series(pattern).groupby(classes).nunique().to_numpy(dtype=float)
    n_values = n_values[n_values > 1]
    log_recodings = n_levels * np.log(n_values) + np.log1p(-(n_values ** (1 - n_levels)))
    return _evidence_of_staying_in(would_agree, draws) - log_recodings.sum()


def _evidence_of_staying_in(is_allowed: np.ndarray, draws: TargetDraws) -> float:
    """Against every draw's being among its allowed levels, which are (levels, rows)."""
    chances = (draws.chances * is_allowed).sum(axis=0)
    return draws.evidence(float(-np.log(chances[chances > 0]).sum()))


# A column that leans with the level


def chance_of_imbalance(values: np.ndarray, is_numeric: bool, draws: TargetDraws) -> float:
    """That the levels would differ so much in the column, which has no missing value."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return 1.0
    weights = _weights(codes, counts, is_numeric)
    if draws.has_only_own_chance:
        return _chance_of_excess(weights, draws)
    by_sums = _chance_of_sums(weights, draws)
    by_cells = _bound(_evidence_of_empty_cells(codes, len(counts), draws), 1)
    return min(1.0, 2 * min(by_sums, by_cells))


def _evidence_of_empty_cells(codes: np.ndarray, n_values: int, draws: TargetDraws) -> float:
    """Against each value's having only some of the levels, as in a column of arm × site."""
    n_levels = len(draws.chances)
    if n_values > len(codes) / 2:  # most values would then have one row
        return 0.0
    is_seen = np.zeros((n_levels, n_values), dtype=bool)
    is_seen[draws.codes, codes] = True
    # A value's number of levels is one choice, and which they are is another.
    sizes, repeats = np.unique(is_seen.sum(axis=0), return_counts=True)
    log_choices = [math.log(n_levels * math.comb(n_levels, size)) for size in sizes.tolist()]
    # Levels that are rarer than the design says would leave any column with empty cells.
    evidence = min(_evidence_of_staying_in(is_seen[:, codes], law) for law in (draws, draws.as_one_shuffle()))
    return evidence - float(repeats @ log_choices)


def _weights(codes: np.ndarray, counts: np.ndarray, is_numeric: bool) -> np.ndarray:
    """Centred forms of the column, from −1 to 1: (forms, rows). Ranks keep a heavy tail from mattering."""
    if len(counts) == 2:
        forms = [codes]
    else:
        commonest = np.argsort(-counts, kind="stable")[:_COMMONEST_VALUES]
        forms = [codes == code for code in commonest if counts[code] > 1]
    if len(counts) > 2 and (is_numeric or not forms):
        ranks = (counts.cumsum() - counts / 2)[codes]
        forms += [ranks, np.abs(ranks - len(codes) / 2)]
    centred = np.array(forms, dtype=float)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred / np.abs(centred).max(axis=1, keepdims=True).clip(min=_LEAST_RANGE)


def _chance_of_sums(weights: np.ndarray, draws: TargetDraws) -> float:
    """The balance test: Σ weight × (the score of the row's level − that score's mean), for every pair."""
    n_levels, n_rows = draws.chances.shape
    graded = _graded_scores(draws.chances)
    residuals = [level_scores.indicators(draws.codes, n_levels).T - draws.chances]
    variances = [level_scores.indicator_variances(draws.chances)]
    for scores in graded:
        centred = level_scores.centred(scores, draws.chances, level_axis=0)
        residuals.append(centred[draws.codes, np.arange(n_rows)])
        variances.append(level_scores.variance_terms(centred, draws.chances).sum(axis=0))
    sums = weights @ np.vstack(residuals).T
    spreads = weights**2 @ np.vstack(variances).T

    # Bernstein's exponent ranks the sums, since a rare level's can have a vast z by chance.
    exponents = sums**2 / (spreads + np.abs(sums) / 3).clip(min=_LEAST_RANGE)
    evidence = 0.0
    for place in np.argsort(-exponents, axis=None)[:_SUMS_TO_BOUND]:
        form, score = np.unravel_index(place, sums.shape)
        if sums[form, score] ** 2 > _LEAST_Z**2 * spreads[form, score]:
            is_level = np.arange(n_levels)[:, None] == score
            scores = is_level if score < n_levels else graded[score - n_levels]
            leans = np.sign(sums[form, score]) * weights[form] * scores
            evidence = max(evidence, _evidence_of_lean(leans, draws))
    return _bound(evidence, 2 * sums.size * len(_TILTS))


def _graded_scores(chances: np.ndarray) -> list[np.ndarray]:
    """Scores from 0 to 1 in each row: of a level's log chance, which weights follow, and of its place."""
    logs = level_scores.sharpness(chances)
    ranges = np.ptp(logs, axis=0)
    scores = []
    if ranges.max() > _LEAST_RANGE:
        scores.append((logs - logs.min(axis=0)) / ranges.clip(min=_LEAST_RANGE))
    if len(chances) > 2:
        scores.append(np.linspace(0, 1, len(chances))[:, None])
    return scores


def _evidence_of_lean(leans: np.ndarray, draws: TargetDraws) -> float:
    """The largest log likelihood ratio of a law whose chances are multiplied by exp(tilt × lean)."""
    observed = leans[draws.codes, np.arange(len(draws.codes))].sum()
    ratios = []
    for tilt in _TILTS:
        totals = (draws.chances * np.exp(tilt * leans)).sum(axis=0)
        ratios.append(tilt * observed - np.log(totals).sum())
    return draws.evidence(max(ratios))


def _chance_of_excess(weights: np.ndarray, draws: TargetDraws) -> float:
    """That some level would be so common on one side of a form's mean. It reads only rows' own chances."""
    n_levels, n_rows = draws.chances.shape
    own = draws.chances[draws.codes, np.arange(n_rows)]
    gains = level_scores.indicators(draws.codes, n_levels) / own[:, None] - 1
    sides = np.vstack([weights > 0, weights < 0])
    evidence = max((sides @ np.log1p(stake * gains)).max() for stake in _STAKES)
    return _bound(evidence, len(sides) * n_levels * len(_STAKES))


def _bound(evidence: float, n_ratios: int) -> float:
    """Markov's bound for the largest of so many ratios, with Bonferroni's over them."""
    return min(1.0, n_ratios * math.exp(-max(evidence, 0.0)))
