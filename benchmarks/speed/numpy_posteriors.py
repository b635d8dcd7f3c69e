"""NumPy replays of designs that go by the chances of being best, with artstat's own exact recursion.

Each has uniform priors, and takes a row at a time for all copies at once.
"""

import numpy as np
from scipy import special

from benchmarks.speed.numpy_peers import f_from_counts


class _Posteriors:
    """Each copy's shapes, and the overlap of each set of arms, as in engine/quadrature/recursion.py."""

    def __init__(self, copies: int, arms: int) -> None:
        sets = np.arange(2**arms)
        self._alone = 2 ** np.arange(arms)
        self._members = 1.0 * (sets[:, None] & self._alone > 0)
        self._with_one_more = np.triu(1.0 * np.isin(sets ^ sets[:, None], self._alone))
        self._overlaps = np.tile(special.beta(arms, self._members.sum(axis=1).clip(1))[:, None], copies)
        self._shapes = np.ones((2, arms, copies))  # b, and then a
        self._sizes = self._shapes.sum(axis=0)
        self._rng = np.random.default_rng(0)

    def chances(self) -> np.ndarray:
        return self._overlaps[self._alone].clip(min=1e-12)

    def assign(self, weights: np.ndarray, outcome: int) -> None:
        """Draw each copy's arm by these weights, and give it the outcome."""
        arms, copies = weights.shape
        point = self._rng.random(copies) * weights.sum(axis=0)
        arm = np.zeros(copies, dtype=np.intp)
        for weight in weights[:-1]:
            point -= weight
            arm += point >= 0
        is_own = 1.0 * (arm == np.arange(arms)[:, None])

        old = self._overlaps
        shapes = self._shapes[outcome] * (1 if outcome else -1)
        own_shape = np.einsum("ac,ac->c", shapes, is_own)
        share = own_shape / np.einsum("ac,ac->c", self._sizes, is_own)
        new = self._members @ shapes
        new *= old
        new += self._with_one_more @ old
        new[1:] /= self._members[1:] @ (self._sizes * share)
        new *= self._members @ is_own
        for other in range(arms):  # the sets that lack the copy's arm
            halves = (-1, 2, 2**other, copies)
            without, with_it = old.reshape(halves).swapaxes(0, 1)
            new.reshape(halves)[:, 0] += is_own[other] * (without - with_it / own_shape)
        self._overlaps = new
        self._shapes[outcome] += is_own
        self._sizes += is_own

    def f(self) -> np.ndarray:
        return f_from_counts(self._shapes[1].T - 1, self._sizes.T - 2)


def thompson(y: np.ndarray, copies: int, arms: int) -> np.ndarray:
    posteriors = _Posteriors(copies, arms)
    for outcome in y:
        posteriors.assign(posteriors.chances(), outcome)
    return posteriors.f()


def top_two(y: np.ndarray, copies: int, arms: int, beta: float = 0.5) -> np.ndarray:
    posteriors = _Posteriors(copies, arms)
    others = 1 - np.eye(arms)
    for outcome in y:
        chances = posteriors.chances()
        odds = chances / (others @ chances)
        posteriors.assign(chances * (beta + (1 - beta) * (others @ odds)), outcome)
    return posteriors.f()


def drop_below(y: np.ndarray, copies: int, arms: int, threshold: float = 0.02) -> np.ndarray:
    posteriors = _Posteriors(copies, arms)
    in_play = np.ones((arms, copies), dtype=bool)
    for outcome in y:
        chances = posteriors.chances()
        staying = in_play & (chances >= threshold)
        np.copyto(in_play, staying, where=staying.any(axis=0))
        posteriors.assign(chances * in_play, outcome)
    return posteriors.f()
