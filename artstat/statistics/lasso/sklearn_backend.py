"""The lasso from scikit-learn's coordinate descent, under glmnet's rules.

The logistic model is fitted by reweighted least squares around `lasso_path`, since scikit-learn's own
L1 logistic solvers either penalise the intercept or visit rows at random.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path, lasso_path

from artstat.statistics.lasso import rules
from artstat.system.cautions import silencing

_MOST_REWEIGHTINGS = 50
_MOST_HALVINGS = 30
_MOST_SWEEPS = 2000


class _Path(NamedTuple):
    penalties: NDArray
    coefficients: NDArray  # (steps, 1 + columns), intercept first.


class _Sample(NamedTuple):
    """Distinct rows, standardised, with the share of rows and the mean of y in each."""

    x: NDArray
    shares: NDArray
    means: NDArray
    binomial: bool

    def loss(self, fit: NDArray) -> float:
        """Half the mean deviance, less y²/2 if Gaussian."""
        link = fit[0] + self.x @ fit[1:]
        cumulant = np.logaddexp(0, link) if self.binomial else link**2 / 2
        return float(self.shares @ (cumulant - self.means * link))


def fit(
    patterns: NDArray, index: NDArray, y: NDArray, folds: NDArray, binomial: bool, penalty: str | float
) -> NDArray:
    # Nearly collinear columns use up the sweeps, and `_weighted_lasso` then changes method.
    with silencing(ConvergenceWarning), config_context(skip_parameter_validation=True):
        return np.array([_fit_copy(patterns, rows, y, folds, binomial, penalty) for rows in index])


def _fit_copy(
    patterns: NDArray, rows: NDArray, y: NDArray, folds: NDArray, binomial: bool, penalty: str | float
) -> NDArray:
    path = _fit_path(patterns, rows, y, binomial, None if isinstance(penalty, str) else penalty)
    if not isinstance(penalty, str) or len(path.penalties) == 1:
        return path.coefficients[-1, 1:]
    losses = np.empty((len(y), len(path.penalties)))
    for fold in range(folds.max() + 1):
        held = folds == fold
        trained = _fit_path(patterns, rows[~held], y[~held], binomial, None)
        fits = np.array([np.interp(-path.penalties, -trained.penalties, c) for c in trained.coefficients.T])
        losses[held] = _half_deviance(fits[0] + patterns[rows[held]] @ fits[1:], y[held, None], binomial)
    return path.coefficients[_choose_step(losses, folds, penalty), 1:]


def _half_deviance(link: NDArray, y: NDArray, binomial: bool) -> NDArray:
    if not binomial:
        return (y - link) ** 2 / 2
    largest = logit(1 - rules.LEAST_PROBABILITY)
    link = np.clip(link, -largest, largest)
    return np.logaddexp(0, link) - y * link


def _choose_step(losses: NDArray, folds: NDArray, rule: str) -> int:
    means = losses.mean(axis=0)
    best = means.argmin()
    bound = means[best] * (1 + rules.TIED_LOSS)
    if rule == "1se":
        tiny_folds = len(folds) < rules.LEAST_ROWS_PER_FOLD * (folds.max() + 1)
        units = np.arange(len(folds)) if tiny_folds else folds
        sizes = np.bincount(units)
        squares = (np.bincount(units, losses[:, best]) / sizes - means[best]) ** 2
        bound += np.sqrt(np.average(squares, weights=sizes) / (len(sizes) - 1))
    return int(np.argmax(means <= bound))


def _fit_path(patterns: NDArray, rows: NDArray, y: NDArray, binomial: bool, fixed: float | None) -> _Path:
    present, distinct, counts = np.unique(rows, return_inverse=True, return_counts=True)
    x, shares = patterns[present], counts / len(y)
    centres = shares @ x
    deviations = np.sqrt(shares @ (x - centres) ** 2)
    kept = np.flatnonzero((np.ptp(x, axis=0) > 0) & (deviations > 0))
    x = (x - centres)[:, kept] / deviations[kept]
    repeats = np.triu(np.abs(x.T * shares @ x) > 1 - 1e-13, 1).any(axis=0)
    kept = kept[~repeats]
    sample = _Sample(x[:, ~repeats], shares, np.bincount(distinct, y) / counts, binomial)

    first = np.abs(shares * (sample.means - y.mean()) @ sample.x).max(initial=0)
    if first <= max(rules.NO_SIGNAL, fixed or 0):
        penalties = np.array([first])
    elif fixed:
        penalties = np.geomspace(first, fixed, rules.FIXED_PATH_LENGTH)
    else:
        ratio = rules.WIDE_PATH_RATIO if len(y) < patterns.shape[1] else rules.PATH_RATIO
        penalties = np.geomspace(first, first * ratio, rules.PATH_LENGTH)
    fits = _walk(sample, y, penalties, may_stop=fixed is None)

    coefficients = np.zeros((len(fits), 1 + patterns.shape[1]))
    coefficients[:, 1 + kept] = fits[:, 1:] / deviations[kept]
    coefficients[:, 0] = fits[:, 0] - coefficients[:, 1:] @ centres
    return _Path(penalties[: len(fits)], coefficients)


def _walk(sample: _Sample, y: NDArray, penalties: NDArray, may_stop: bool) -> NDArray:
    fits = [np.zeros(1 + sample.x.shape[1])]
    fits[0][0] = logit(np.clip(y.mean(), 1e-15, 1 - 1e-15)) if sample.binomial else y.mean()
    null_loss = sample.loss(fits[0])
    explainable = null_loss if sample.binomial else y.var() / 2
    explained = 0.0
    for penalty in penalties[1:]:
        if sample.binomial:
            fits.append(_logistic_lasso(sample, penalty, fits[-1]))
        else:
            fits.append(_weighted_lasso(sample.x, sample.means, sample.shares, penalty, fits[-1]))
        before, explained = explained, (null_loss - sample.loss(fits[-1])) / explainable
        stalled = explained - before < rules.LEAST_GAIN * (1 if sample.binomial else explained)
        if may_stop and len(fits) >= rules.SHORTEST_PATH and (stalled or explained > rules.MOST_EXPLAINED):
            break
    return np.array(fits)


def _logistic_lasso(sample: _Sample, penalty: float, fit: NDArray) -> NDArray:
    def objective(fit: NDArray) -> float:
        return sample.loss(fit) + penalty * np.abs(fit[1:]).sum()

    current = objective(fit)
    for _ in range(_MOST_REWEIGHTINGS):
        link = fit[0] + sample.x @ fit[1:]
        probability = expit(link)
        variance = np.maximum(probability * (1 - probability), 1e-10)
        working = link + (sample.means - probability) / variance
        proposal = _weighted_lasso(sample.x, working, sample.shares * variance, penalty, fit)
        for _ in range(_MOST_HALVINGS):
            proposed = objective(proposal)
            if proposed <= current + 1e-12:
                break
            proposal = (proposal + fit) / 2
        gain, current, fit = current - proposed, proposed, proposal
        if gain <= 1e-7 * current:  # Newton's next gain would be about the square of this one.
            break
    return fit


def _weighted_lasso(x: NDArray, y: NDArray, weights: NDArray, penalty: float, start: NDArray) -> NDArray:
    x_centre, y_centre = weights @ x / weights.sum(), weights @ y / weights.sum()
    roots = np.sqrt(weights * len(y))  # scikit-learn divides the squared error by the number of rows.
    x, y = np.asfortranarray((x - x_centre) * roots[:, None]), (y - y_centre) * roots
    _, descended, _, (sweeps,) = lasso_path(
        x,
        y,
        alphas=np.array([penalty]),
        coef_init=start[1:].copy(),
        precompute=False,
        check_input=False,
        tol=1e-9,
        max_iter=_MOST_SWEEPS,
        return_n_iter=True,
    )

    def objective(slopes: NDArray) -> float:
        return float(np.mean((y - x @ slopes) ** 2) / 2 + penalty * np.abs(slopes).sum())

    slopes = descended[:, 0]
    if sweeps >= _MOST_SWEEPS:
        # LARS doesn't slow down on nearly collinear columns, but can fail on exactly dependent ones.
        # It ends within a fixed distance of its penalty, so the problem is scaled to make that 1.
        angled = penalty * lars_path(x, y / penalty, alpha_min=1, method="lasso")[2][:, -1]
        slopes = min(slopes, angled, key=objective)
    return np.concatenate([[y_centre - x_centre @ slopes], slopes])
