"""A power study of Thompson sampling with dropping and looks, as a competent NumPy user would write it."""

import numpy as np
from scipy import stats

from benchmarks.speed.numpy_peers import f_from_counts

BATCH = 50
LOOKS = (4, 8, 12)  # in batches
DROP_BELOW = 0.02
ALPHA = 0.05
_COPIES_AT_ONCE = 256  # so that their densities stay in the processor's cache
_NODES = 96  # even ones; a chance is then right to about 0.001, where artstat's is to 10⁻⁷

_POINTS = (np.arange(_NODES) + 0.5) / _NODES
_LOGS = np.stack([np.log(_POINTS), np.log1p(-_POINTS)]).astype(np.float32)
_UP_TO = (np.triu(np.ones((_NODES, _NODES))) - np.eye(_NODES) / 2).astype(np.float32)


def _chances(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Each arm's chance of being best, by the midpoint rule in single precision: (copies, arms)."""
    rate = (wins + 1) / (wins + losses + 2)
    near_peak = (wins * np.log(rate) + losses * np.log1p(-rate)).T.astype(np.float32)
    counts = np.stack([wins.T, losses.T], axis=-1).astype(np.float32)
    parts = []
    for first in range(0, len(wins), _COPIES_AT_ONCE):
        some = slice(first, first + _COPIES_AT_ONCE)
        logs = counts[:, some] @ _LOGS - near_peak[:, some, None]
        density = np.exp(np.maximum(logs, -18, out=logs), out=logs)  # lower ones underflow, which is slow
        cdf = density @ _UP_TO
        parts.append(np.einsum("acn,cn->ca", density / cdf, cdf.prod(axis=0)))
    chances = np.concatenate(parts).astype(float)
    return chances / chances.sum(axis=1, keepdims=True)


class _Trials:
    """Trials side by side, as counts."""

    def __init__(self, n_trials: int, n_arms: int) -> None:
        self.wins = np.zeros((n_trials, n_arms))
        self.losses = np.zeros((n_trials, n_arms))
        self._in_play = np.ones((n_trials, n_arms), dtype=bool)

    def shares(self) -> np.ndarray:
        chances = _chances(self.wins, self.losses)
        staying = self._in_play & (chances >= DROP_BELOW)
        self._in_play = np.where(staying.any(axis=1, keepdims=True), staying, self._in_play)
        weights = self._in_play * chances.clip(min=1e-12)
        return weights / weights.sum(axis=1, keepdims=True)

    def f(self) -> np.ndarray:
        return f_from_counts(self.wins, self.wins + self.losses)


def power_with_dropping(rates: list[float], n_experiments: int, copies: int) -> float:
    """The test is F, with O'Brien and Fleming's spending. An experiment's copies end at its stop."""
    rng = np.random.default_rng(0)
    real = _Trials(n_experiments, len(rates))
    successes = []
    observed = {}
    for batch in range(1, LOOKS[-1] + 1):
        rows = rng.multinomial(BATCH, real.shares())
        wins = rng.binomial(rows, rates)
        real.wins += wins
        real.losses += rows - wins
        successes.append(wins.sum(axis=1))
        observed[batch] = real.f()

    spent = 4 * stats.norm.sf(stats.norm.isf(ALPHA / 4) / np.sqrt(np.array(LOOKS) / LOOKS[-1]))
    allowances = dict(zip(LOOKS, np.floor(spent * (copies + 1) + 1e-9), strict=True))
    n_rejected = 0
    for experiment in range(n_experiments):
        replays = _Trials(copies, len(rates))
        is_in = np.ones(copies + 1, dtype=bool)
        for batch, by_experiment in enumerate(successes, 1):
            shares = replays.shares()
            replays.wins += rng.multinomial(by_experiment[experiment], shares)
            replays.losses += rng.multinomial(BATCH - by_experiment[experiment], shares)
            if batch not in allowances:
                continue
            values = np.append(observed[batch][experiment], replays.f())
            as_extreme = len(values) - np.sort(np.where(is_in, values, np.inf)).searchsorted(values)
            is_in &= as_extreme > allowances[batch]
            if not is_in[0]:
                n_rejected += 1
                break
    return n_rejected / n_experiments
