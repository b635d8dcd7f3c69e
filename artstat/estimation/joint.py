"""What holds for several estimates at once: their correlations, a joint test, and which may be best."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from artstat.estimation.anytime import OneLook
from artstat.estimation.estimate import AMPLE_EVENTS, Estimate
from artstat.estimation.pooling import Lines
from artstat.estimation.scores import Scores

_FREEDOM_PER_ESTIMATE = 5  # with less, an estimated covariance is too rough to invert
_NUMBERS_AT_ONCE = 2**20  # 8 MB
_MOST_PAIRS = 300  # that `.best` compares, for the sake of time: all of them for up to 17 levels


def correlations(estimates: Sequence[Estimate]) -> np.ndarray:
    """From the terms that they share.

    Variance that was never spent is each one's own. Were it shared, a mix of other policies would seem to
    follow from them more exactly than it does, and the joint test would reject.
    """
    holders: dict[Hashable, list[int]] = {}
    for position, estimate in enumerate(estimates):
        for name in estimate.terms:
            holders.setdefault(name, []).append(position)
    stacks = {name: np.stack([estimates[x].terms[name] for x in holders[name]]) for name in holders}

    products = np.zeros((len(estimates), len(estimates)))
    for names in _sharing_rows(list(holders)):
        positions = [position for name in names for position in holders[name]]
        for terms in _matched_terms([(name, stacks[name]) for name in names]):
            np.add.at(products, np.ix_(positions, positions), terms @ terms.T)

    variances = np.maximum(products.diagonal(), [estimate.own_variance for estimate in estimates])
    norms = np.sqrt(variances).clip(min=1e-150)
    found = products / norms / norms[:, None]
    np.fill_diagonal(found, 1.0)
    return found


def _sharing_rows(names: list[Hashable]) -> list[list[Hashable]]:
    """The owners of terms, in independent groups. A subgroup has `Lines` for each outcome."""
    groups: dict[Hashable, list[Hashable]] = {}
    for name in names:
        key = (name.subgroup, len(name.sample.y)) if isinstance(name, Lines) else name
        groups.setdefault(key, []).append(name)
    return list(groups.values())


def _matched_terms(owned: list[tuple[Any, np.ndarray]]) -> Iterator[np.ndarray]:
    """Blocks of all these estimates' terms, with a column for each row or cluster that they share."""
    if len(owned) == 1:
        yield owned[0][1]
        return
    all_lines = [lines for lines, _ in owned]
    is_held = np.zeros(len(all_lines[0].sample.y), dtype=bool)
    for lines in all_lines:
        is_held[slice(None) if lines.rows is None else lines.rows] = True
    rows = np.flatnonzero(is_held)
    step = max(_NUMBERS_AT_ONCE // sum(len(terms) for _, terms in owned), 1)
    for first in range(0, len(rows), step):
        yield np.vstack([lines.as_rows(terms, rows[first : first + step]) for lines, terms in owned])


def joint_pvalue(
    estimates: Sequence[Estimate], pvalues: np.ndarray, find_correlations: Callable[[], np.ndarray] | None
) -> float:
    """That all are 0: Wald's test, as Hotelling's F. Where that can't be trusted, Bonferroni's bound."""
    from scipy.special import chdtrc, fdtrc

    known = np.flatnonzero(~np.isnan(pvalues)).tolist()
    if not known:
        return math.nan
    bonferroni = min(len(known) * float(pvalues[known].min()), 1.0)
    freedom = min(estimates[position].freedom for position in known)
    are_ample = all(estimates[position].events >= AMPLE_EVENTS for position in known)
    can_invert = are_ample and freedom >= _FREEDOM_PER_ESTIMATE * len(known)
    if find_correlations is None or len(known) == 1 or not can_invert:
        return bonferroni
    errors = np.array([estimates[position].std_error for position in known])
    correlated = find_correlations()[np.ix_(known, known)]
    if not np.isfinite(correlated).all() or not np.isfinite(errors).all() or not errors.all():
        return bonferroni

    z = np.array([estimates[position].value for position in known]) / errors
    sizes, directions = np.linalg.eigh(correlated)
    is_free = sizes > 1e-8 * sizes[-1]
    wald = float(((z @ directions[:, is_free]) ** 2 / sizes[is_free]).sum())
    rank = int(is_free.sum())
    if math.isinf(freedom):
        return float(chdtrc(rank, wald))
    left = freedom - rank + 1
    return float(fdtrc(rank, left, wald / rank * left / freedom))


def contenders(scores: Scores, looks: OneLook, alpha: float, direction: int) -> list[int]:
    """The levels that no other beats, by intervals that hold for all pairs at once (Bonferroni).

    `direction` is the sign of an improvement. Among very many levels, only the most promising are tried as
    rivals. That can only keep more levels in.
    """
    n_levels = len(scores.counts)
    alpha_for_each = alpha / max(math.comb(np.count_nonzero(scores.has_mean), 2), 1)
    rivals = scores.most_promising(max(_MOST_PAIRS // n_levels, 1), direction)

    def is_beaten(level: int, rival: int) -> bool:
        lead = scores.difference(rival, level)
        return direction * lead.value > 0 and looks.pvalue(lead) <= alpha_for_each

    return [a for a in range(n_levels) if not any(is_beaten(a, rival) for rival in rivals if rival != a)]
