"""NumPy replays of bandits that reweigh, forget or fit: a row at a time, for all copies at once."""

import numpy as np

from benchmarks.speed.numpy_peers import f_from_counts


def exp3(y: np.ndarray, copies: int, arms: int, gamma: float = 0.1) -> np.ndarray:
    """The chances change only after a success, so only then are they worked out again."""
    rng = np.random.default_rng(0)
    each = np.arange(copies)
    weights = np.ones((arms, copies))
    chances = weights / arms
    bounds = chances.cumsum(axis=0)[:-1]
    drawn = np.empty((len(y), copies), dtype=np.int8)
    for row, outcome in enumerate(y):
        arm = (rng.random(copies) >= bounds).sum(axis=0, dtype=np.int8)
        drawn[row] = arm
        if outcome:
            cells = arm * np.intp(copies) + each
            weights.ravel()[cells] *= np.exp(gamma / arms / chances.ravel()[cells])
            weights /= weights.sum(axis=0)
            chances = (1 - gamma) * weights + gamma / arms
            bounds = chances.cumsum(axis=0)[:-1]
    return _f_of(drawn, y, arms)


def forgetful_thompson(
    y: np.ndarray, copies: int, arms: int, window: int | None = None, discount: float | None = None
) -> np.ndarray:
    rng = np.random.default_rng(0)
    firsts = np.arange(copies) * arms
    tallies = np.zeros((2, copies, arms))  # the losses, and then the wins
    drawn = np.empty((len(y), copies), dtype=np.int8)
    for row, outcome in enumerate(y):
        drawn[row] = rng.beta(1 + tallies[1], 1 + tallies[0]).argmax(axis=1)
        if discount:
            tallies *= discount
        tallies[outcome].ravel()[firsts + drawn[row]] += 1
        if window and row >= window:
            tallies[y[row - window]].ravel()[firsts + drawn[row - window]] -= 1
    return _f_of(drawn, y, arms)


def linear_thompson(y: np.ndarray, covariates: np.ndarray, copies: int, arms: int) -> np.ndarray:
    """For `y ~ arm * (...)`, by Sherman and Morrison's update of the inverse. Copies are on the last axis."""
    rng = np.random.default_rng(0)
    each = np.arange(copies)
    coding = np.eye(arms)
    coding[:, 0] = 1  # the intercept, with the first arm as the reference
    n_features = arms * (1 + covariates.shape[1])
    inverse = np.eye(n_features)[..., None].repeat(copies, axis=2)
    coefficients = np.zeros((n_features, copies))
    drawn = np.empty((len(y), copies), dtype=np.int8)
    for row, outcome in enumerate(y):
        points = np.kron(coding, np.append(1, covariates[row]))
        solved = (points @ inverse.reshape(n_features, -1)).reshape(arms, n_features, copies)
        variances = np.einsum("af,afc->ac", points, solved)
        means = points @ coefficients
        arm = (means + np.sqrt(variances) * rng.standard_normal((arms, copies))).argmax(axis=0)
        drawn[row] = arm
        own = np.take_along_axis(solved, arm[None, None], axis=0)[0]
        gain = own / (1 + variances[arm, each])
        coefficients += gain * (outcome - means[arm, each])
        inverse -= gain[:, None] * own
    return _f_of(drawn, y, arms)


def _f_of(drawn: np.ndarray, y: np.ndarray, arms: int) -> np.ndarray:
    of_successes = drawn[y == 1]
    wins = np.column_stack([(of_successes == arm).sum(axis=0) for arm in range(arms)])
    rows = np.column_stack([(drawn == arm).sum(axis=0) for arm in range(arms)])
    return f_from_counts(wins, rows)
