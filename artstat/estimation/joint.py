"""What holds for several estimates at once: their covariance, a joint test, and which may be best."""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from artstat.estimation.anytime import OneLook
from artstat.estimation.estimate import AMPLE_EVENTS, Estimate
from artstat.estimation.scores import Scores

_FREEDOM_PER_ESTIMATE = 5  # with less, an estimated covariance is too rough to invert
_MOST_PAIRS = 300  # that `.best` compares, for the sake of time: all of them for up to 17 levels


def covariance(estimates: Sequence[Estimate]) -> np.ndarray:
    """The terms' correlations, with each estimate's `std_error`. NaN for one that has none."""
    holders: dict[Hashable, list[int]] = {}
    for position, estimate in enumerate(estimates):
        for name in estimate.terms:
            holders.setdefault(name, []).append(position)
    products = np.zeros((len(estimates), len(estimates)))
    for name, positions in holders.items():
        terms = np.stack([estimates[position].terms[name] for position in positions])
        products[np.ix_(positions, positions)] += terms @ terms.T

    norms = np.sqrt(products.diagonal()).clip(min=1e-150)
    correlations = products / norms / norms[:, None]
    np.fill_diagonal(correlations, 1.0)
    errors = np.array([estimate.std_error if estimate.has_error else math.nan for estimate in estimates])
    return correlations * errors * errors[:, None]


def joint_pvalue(
    estimates: Sequence[Estimate], pvalues: np.ndarray, find_covariances: Callable[[], np.ndarray] | None
) -> float:
    """That all are 0: Wald's test, as Hotelling's F. Where that can't be trusted, Bonferroni's bound."""
    from scipy.special import fdtrc

    known = np.flatnonzero(~np.isnan(pvalues)).tolist()
    if not known:
        return math.nan
    bonferroni = min(len(known) * float(pvalues[known].min()), 1.0)
    freedom = min(estimates[position].freedom for position in known)
    are_ample = all(estimates[position].events >= AMPLE_EVENTS for position in known)
    can_invert = are_ample and freedom >= _FREEDOM_PER_ESTIMATE * len(known)
    if find_covariances is None or len(known) == 1 or not can_invert:
        return bonferroni
    covariances = find_covariances()[np.ix_(known, known)]
    errors = np.sqrt(covariances.diagonal())
    if not np.isfinite(covariances).all() or not errors.all():
        return bonferroni

    z = np.array([estimates[position].value for position in known]) / errors
    sizes, directions = np.linalg.eigh(covariances / errors / errors[:, None])
    is_free = sizes > 1e-8 * sizes[-1]
    wald = float(((z @ directions[:, is_free]) ** 2 / sizes[is_free]).sum())
    rank = int(is_free.sum())
    left = freedom - rank + 1
    return float(fdtrc(rank, left, wald / rank * left / freedom))


def contenders(scores: Scores, looks: OneLook, alpha: float) -> list[int]:
    """The levels that no other beats, by intervals that hold for all pairs at once (Bonferroni).

    Among very many levels, only the most promising are tried as rivals. That can only keep more levels in.
    """
    n_levels = len(scores.counts)
    alpha_for_each = alpha / max(math.comb(np.count_nonzero(scores.counts), 2), 1)
    rivals = scores.most_promising(max(_MOST_PAIRS // n_levels, 1))

    def is_beaten(level: int, rival: int) -> bool:
        lead = scores.effect(rival, level)
        return lead.value > 0 and looks.pvalue(lead) <= alpha_for_each

    return [a for a in range(n_levels) if not any(is_beaten(a, rival) for rival in rivals if rival != a)]
