"""The lasso from scikit-learn's coordinate descent, under glmnet's rules.

The logistic model is fitted by reweighted least squares around `lasso_path`, since scikit-learn's own
L1 logistic solvers either penalise the intercept or visit rows at random.

A fit is one array: the intercept, and then the slopes.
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

# These limits only guarantee an end.
_MOST_REWEIGHTINGS = 50
_MOST_HALVINGS = 30
_MOST_SWEEPS = 2000

_LARGEST_LINK = logit(1 - rules.LEAST_PROBABILITY)
"""The logit of the largest held-out probability."""
_SAME_COLUMN = 1 - 1e-13
"""Two columns are the same if their correlation is within rounding of 1 or -1."""
_LEAST_VARIANCE = 1e-10
"""The working response divides by a row's variance, which is 0 where a probability rounds to 0 or 1."""
_OBJECTIVE_ROUNDING = 1e-12
"""A step that raises the objective by no more than this is not halved."""
_LAST_GAIN = 1e-7
"""As a share of the objective. Newton's next gain would be about the square of this."""
_DESCENT_TOLERANCE = 1e-9
"""On the duality gap. scikit-learn's default of 1e-4 is far looser than the accuracy that ties allow for."""


class _FittedPath(NamedTuple):
    penalties: NDArray
    fits: NDArray
    """They are on the columns' original scale, with shape (steps, 1 + columns)."""

    def at(self, penalties: NDArray) -> NDArray:
        """Return fits of shape (1 + columns, penalties): linear between its steps, and level beyond them."""
        # np.interp needs rising values, and penalties fall.
        return np.array([np.interp(-penalties, -self.penalties, values) for values in self.fits.T])


class _GroupedRows(NamedTuple):
    """Distinct rows, standardised, with the share of rows and the mean of y in each."""

    x: NDArray
    shares: NDArray
    means: NDArray
    binomial: bool

    def link(self, fit: NDArray) -> NDArray:
        return fit[0] + self.x @ fit[1:]

    def loss(self, fit: NDArray) -> float:
        """Return half the mean deviance, less y²/2 if Gaussian."""
        link = self.link(fit)
        cumulant = np.logaddexp(0, link) if self.binomial else link**2 / 2
        return float(self.shares @ (cumulant - self.means * link))


class _Standardisation(NamedTuple):
    centres: NDArray
    deviations: NDArray
    kept: NDArray
    """The columns that vary and repeat no earlier one. The others' coefficients are 0."""

    def undo(self, fits: NDArray) -> NDArray:
        """Return fits on the original columns, from fits on the kept and standardised ones."""
        original = np.zeros((len(fits), 1 + len(self.centres)))
        original[:, 1 + self.kept] = fits[:, 1:] / self.deviations[self.kept]
        original[:, 0] = fits[:, 0] - original[:, 1:] @ self.centres
        return original


def fit(
    patterns: NDArray,
    index: NDArray,
    y: NDArray,
    folds: NDArray,
    binomial: bool,
    penalty: str | float,
    path_end: float,
) -> tuple[NDArray, NDArray]:
    """Return each copy's coefficients and loss. The arguments are those that `fit_lasso` has prepared."""
    # Nearly collinear columns use up the sweeps, and `_weighted_lasso` then changes method.
    with silencing(ConvergenceWarning), config_context(skip_parameter_validation=True):
        chosen = [_fit_copy(patterns, rows, y, folds, binomial, penalty, path_end) for rows in index]
    fits, losses = zip(*chosen, strict=True)
    return np.array(fits)[:, 1:], np.array(losses)


def _fit_copy(
    patterns: NDArray,
    rows: NDArray,
    y: NDArray,
    folds: NDArray,
    binomial: bool,
    penalty: str | float,
    path_end: float,
) -> tuple[NDArray, float]:
    if not isinstance(penalty, str):
        fit = _fit_path(patterns, rows, y, binomial, fixed_penalty=penalty).fits[-1]
        link = fit[0] + patterns[rows] @ fit[1:]
        return fit, _half_deviance(link, y, binomial).mean()

    path = _fit_path(patterns, rows, y, binomial, path_end)
    losses = np.empty((len(y), len(path.penalties)))
    for fold in range(folds.max() + 1):
        held_out = folds == fold
        fold_path = _fit_path(patterns, rows[~held_out], y[~held_out], binomial, path_end)
        fits = fold_path.at(path.penalties)
        link = fits[0] + patterns[rows[held_out]] @ fits[1:]
        if binomial:
            link = np.clip(link, -_LARGEST_LINK, _LARGEST_LINK)
        losses[held_out] = _half_deviance(link, y[held_out, None], binomial)
    step = _choose_step(losses, folds, penalty)
    return path.fits[step], losses[:, step].mean()


def _half_deviance(link: NDArray, y: NDArray, binomial: bool) -> NDArray:
    if not binomial:
        return (y - link) ** 2 / 2
    return np.logaddexp(0, link) - y * link


def _choose_step(losses: NDArray, folds: NDArray, rule: str) -> int:
    """Return the first step, and so the largest penalty, whose mean loss is close enough to the least."""
    means = losses.mean(axis=0)
    best = means.argmin()
    bound = means[best] * (1 + rules.TIED_LOSS)
    if rule == "1se":
        bound += _standard_error(losses[:, best], means[best], folds)
    return int(np.argmax(means <= bound))


def _standard_error(losses: NDArray, mean: float, folds: NDArray) -> float:
    """Return the standard error of the mean loss, as cv.glmnet does: over folds, unless they are tiny."""
    folds_are_tiny = len(folds) < rules.LEAST_ROWS_PER_FOLD * (folds.max() + 1)
    units = np.arange(len(folds)) if folds_are_tiny else folds
    sizes = np.bincount(units)
    unit_means = np.bincount(units, losses) / sizes
    variance = np.average((unit_means - mean) ** 2, weights=sizes)
    return np.sqrt(variance / (len(sizes) - 1))


def _fit_path(
    patterns: NDArray,
    rows: NDArray,
    y: NDArray,
    binomial: bool,
    path_end: float = 0.0,
    fixed_penalty: float | None = None,
) -> _FittedPath:
    """Return the path for the matrix `patterns[rows]`. glmnet's rules end it, unless an end is given."""
    in_use, groups, counts = np.unique(rows, return_inverse=True, return_counts=True)
    shares = counts / len(y)
    x, standardisation = _standardise(patterns[in_use], shares)
    sample = _GroupedRows(x, shares, np.bincount(groups, y) / counts, binomial)

    # The least penalty that zeroes every slope is the largest of the null model's scores.
    null_scores = (shares * (sample.means - y.mean())) @ x
    first_penalty = np.abs(null_scores).max(initial=0)
    penalties = _penalties(first_penalty, fixed_penalty, is_wide=len(y) < patterns.shape[1])
    if path_end:
        penalties = penalties[: np.count_nonzero(penalties > path_end) + 1]
    fits = _walk_path(sample, y, penalties, may_stop=not (fixed_penalty or path_end))
    return _FittedPath(penalties[: len(fits)], standardisation.undo(fits))


def _standardise(x: NDArray, shares: NDArray) -> tuple[NDArray, _Standardisation]:
    centres = shares @ x
    deviations = np.sqrt(shares @ (x - centres) ** 2)
    varying = np.flatnonzero((np.ptp(x, axis=0) > 0) & (deviations > 0))
    x = (x - centres)[:, varying] / deviations[varying]
    correlations = (x.T * shares) @ x
    is_repeat = np.triu(np.abs(correlations) > _SAME_COLUMN, 1).any(axis=0)
    return x[:, ~is_repeat], _Standardisation(centres, deviations, varying[~is_repeat])


def _penalties(first: float, fixed: float | None, is_wide: bool) -> NDArray:
    if first <= max(rules.NO_SIGNAL, fixed or 0):
        return np.array([first])
    if fixed:
        return np.geomspace(first, fixed, rules.FIXED_PATH_LENGTH)
    ratio = rules.WIDE_PATH_RATIO if is_wide else rules.PATH_RATIO
    return np.geomspace(first, first * ratio, rules.PATH_LENGTH)


def _walk_path(sample: _GroupedRows, y: NDArray, penalties: NDArray, may_stop: bool) -> NDArray:
    """Return a fit for each penalty, each started from the last, until glmnet would end the path."""
    fit = np.zeros(1 + sample.x.shape[1])
    if sample.binomial:
        fit[0] = logit(np.clip(y.mean(), rules.LEAST_SHARE, 1 - rules.LEAST_SHARE))
    else:
        fit[0] = y.mean()
    null_loss = sample.loss(fit)
    half_null_deviance = null_loss if sample.binomial else y.var() / 2

    fits = [fit]
    explained = 0.0
    for penalty in penalties[1:]:
        if sample.binomial:
            fit = _logistic_lasso(sample, penalty, fit)
        else:
            fit = _weighted_lasso(sample.x, sample.means, sample.shares, penalty, fit)
        fits.append(fit)

        explained_before = explained
        explained = (null_loss - sample.loss(fit)) / half_null_deviance
        least_gain = rules.LEAST_GAIN if sample.binomial else rules.LEAST_GAIN * explained
        is_done = explained - explained_before < least_gain or explained > rules.MOST_EXPLAINED
        if may_stop and len(fits) >= rules.SHORTEST_PATH and is_done:
            break
    return np.array(fits)


def _logistic_lasso(sample: _GroupedRows, penalty: float, start: NDArray) -> NDArray:
    """Reweighted least squares. A step that makes the objective worse is halved."""

    def objective(fit: NDArray) -> float:
        return sample.loss(fit) + penalty * np.abs(fit[1:]).sum()

    fit = start
    current = objective(fit)
    for _ in range(_MOST_REWEIGHTINGS):
        link = sample.link(fit)
        probability = expit(link)
        variance = np.maximum(probability * (1 - probability), _LEAST_VARIANCE)
        working_response = link + (sample.means - probability) / variance
        proposal = _weighted_lasso(sample.x, working_response, sample.shares * variance, penalty, fit)
        for _ in range(_MOST_HALVINGS):
            proposed = objective(proposal)
            if proposed <= current + _OBJECTIVE_ROUNDING:
                break
            proposal = (proposal + fit) / 2
        gain = current - proposed
        current = proposed
        fit = proposal
        if gain <= _LAST_GAIN * current:
            break
    return fit


def _weighted_lasso(x: NDArray, y: NDArray, weights: NDArray, penalty: float, start: NDArray) -> NDArray:
    """Centring removes the intercept, and scaling each row by the root of its weight removes the weights."""
    x_centre = weights @ x / weights.sum()
    y_centre = weights @ y / weights.sum()
    roots = np.sqrt(weights * len(y))  # scikit-learn divides the squared error by the number of rows.
    scaled_x = np.asfortranarray((x - x_centre) * roots[:, None])
    scaled_y = (y - y_centre) * roots
    slopes = _plain_lasso(scaled_x, scaled_y, penalty, start[1:])
    intercept = y_centre - x_centre @ slopes
    return np.concatenate([[intercept], slopes])


def _plain_lasso(x: NDArray, y: NDArray, penalty: float, start: NDArray) -> NDArray:
    """Return the slopes by coordinate descent, or by LARS if that stalls and LARS does better."""
    _, path, _, (n_sweeps,) = lasso_path(
        x,
        y,
        alphas=np.array([penalty]),
        coef_init=start.copy(),
        precompute=False,
        check_input=False,
        tol=_DESCENT_TOLERANCE,
        max_iter=_MOST_SWEEPS,
        return_n_iter=True,
    )
    by_descent = path[:, 0]
    if n_sweeps < _MOST_SWEEPS:
        return by_descent

    def objective(slopes: NDArray) -> float:
        return float(np.mean((y - x @ slopes) ** 2) / 2 + penalty * np.abs(slopes).sum())

    # LARS doesn't slow down on nearly collinear columns, but can fail on exactly dependent ones.
    # It ends within a fixed distance of its penalty, so the problem is scaled to make that 1.
    _, _, scaled_path = lars_path(x, y / penalty, alpha_min=1, method="lasso")
    by_lars = penalty * scaled_path[:, -1]
    return min(by_descent, by_lars, key=objective)
