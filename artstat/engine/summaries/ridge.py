"""`past.predict`: a ridge fit on the visible rows, with one fit for each copy.

Cross-products are quick, but they square the columns: those of a timestamp round the penalty away.
Rows with such values are kept as a triangular factor instead.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.prediction import ridge_features
from artstat.compiler.summaries import earlier_rows, recency_of, summary_of_feeds
from artstat.compiler.values import Lowered
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import SummaryState
from artstat.errors import DesignError
from artstat.language.expressions import FUNCTIONS, Expr, constant, variable_ref, walk
from artstat.language.past import Prediction, recency

_LARGEST_TO_SQUARE = 300
"""The largest value, in square roots of the penalty, that may be squared. Its square is under 10⁵ penalties,
so beside it the penalty keeps about 11 of a double's 16 digits."""


def predict(formula: Any, by: Any, *, ridge: Any = 1, window: Any = None, discount: Any = None) -> Prediction:
    """A ridge fit on visible rows, and its prediction for this row at each level of `by`.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm * age".
    by
        The variable at whose levels to predict.
    ridge
        The penalty, which is positive. It applies to every column, the intercept too.
    window, discount
        As in `past.sum`.

    Returns
    -------
    fit
        Use its two expressions. `.mean` is x'b, where b = (X'X + ridge I)⁻¹ X'y. `.sd` is √(x'(X'X + ridge
        I)⁻¹ x): the posterior sd of the mean when the noise has sd 1.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     fit = art.past.predict("y ~ 0 + arm", by="arm")
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + fit.mean)
    >>> art.propensities({"arm": ["A", "B"], "y": [4, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.75]
    """
    formula = constant(formula, "The formula")
    ridge = constant(ridge, "ridge")
    if not isinstance(formula, str):
        raise DesignError('past.predict takes a formula in quotes, such as "y ~ arm * age".')
    if not isinstance(ridge, int | float) or ridge <= 0:
        raise DesignError(f"ridge must be a positive number; got {ridge!r}.")
    keywords = {"by": variable_ref(by, "by="), "ridge": ridge, **recency(window, discount)}
    return Prediction("past.predict", (formula, *keywords.values()), tuple(keywords))


def _refuse_bare_fit(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    raise DesignError("past.predict gives a fit. Use its .mean or .sd.")


def _lower_attribute(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Compile a fit's `.mean` or `.sd` to a node whose operands are this row's features at each level."""
    fit = expr.args[0]
    formula = fit.args[0].value
    by = fit.keywords["by"]
    axis = lowering.required_levels(by, context)
    response, features, at_each_level = ridge_features(lowering, formula, by, context)
    # An error in a part of the formula points at the call, and names the fit if it has a name.
    for part in walk([response, *features, *at_each_level]):
        part.span = part.span or fit.span
    context = replace(context, through=lowering.shared.names.get(id(fit), context.through))

    feeds = []
    for earlier in earlier_rows(lowering, [response, *features], context):
        columns = [
            lowering.single(part, earlier, "a column of the formula") for part in (*features, response)
        ]
        feeds.append(Feed(tuple(columns)))
    penalty = float(fit.keywords["ridge"].value)
    summary = summary_of_feeds(lowering, "ridge", feeds, 0, penalty, recency_of(fit))

    operands = [lowering.lower(feature, context).node for feature in at_each_level]
    node = lowering.build.node(f"ridge_{expr.value}", *operands, value=summary, width=len(axis))
    return Lowered(node, axis)


FUNCTIONS["past.predict"] = predict
SUMMARIES["past.predict"] = _refuse_bare_fit
SUMMARIES["attribute"] = _lower_attribute


@dataclass(frozen=True)
class _RidgeFit:
    """A fit for each copy. The copies are on the first axis of every array."""

    coefficients: np.ndarray
    """(copies, features, 1)"""
    inverse: np.ndarray
    """The inverse of X'X + ridge I; or, if `is_factored`, of the triangular R whose R'R equals that."""
    is_factored: bool

    def mean(self, features: np.ndarray) -> np.ndarray:
        """The prediction x'b for each x of `features`, which has the shape (copies, points, features)."""
        return (features @ self.coefficients)[..., 0]

    def sd(self, features: np.ndarray) -> np.ndarray:
        """√(x'(X'X + ridge I)⁻¹ x) for each x. With a factor R, that is the length of x'R⁻¹."""
        solved = features @ self.inverse
        other = solved if self.is_factored else features
        return np.sqrt((solved * other).sum(axis=-1))


class Ridge(SummaryState, kind="ridge"):
    """The visible rows of the matrix [X y], in two square arrays with the copies on their last axis.

    "products" has the cross-products of rows with moderate values, and "factor" has a triangular matrix with
    the same cross-products as the other rows.
    """

    order_free = True

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        n_columns = len(summary.feeds[0].values)
        self.arrays["products"] = np.zeros((n_columns, n_columns, 1))
        self.arrays["factor"] = np.zeros((n_columns, n_columns, 1))

    def _by_copy(self, name: str) -> np.ndarray:
        return self.arrays[name].transpose(2, 0, 1)

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        matrix = _complete_rows(feed, rows)
        weights = None if times is None else times.T[..., None]
        if self._may_be_squared(matrix):
            weighted = matrix if weights is None else matrix * weights
            products = weighted.swapaxes(1, 2) @ matrix
            self.arrays["products"] = self.arrays["products"] + products.transpose(1, 2, 0)
        else:
            weighted = matrix if weights is None else matrix * np.sqrt(weights)
            factor = _joint_factor(self._by_copy("factor"), weighted)
            self.arrays["factor"] = factor.transpose(1, 2, 0)

    def _may_be_squared(self, matrix: np.ndarray) -> bool:
        largest = _LARGEST_TO_SQUARE * np.sqrt(self.summary.ridge)
        if max(matrix.max(), -matrix.min()) <= largest:  # the usual case, and it needs no new array
            return True
        return np.abs(matrix[..., :-1]).max() <= largest  # the response's size does no harm

    def fade(self, factor: float) -> None:
        self.arrays["products"] *= factor
        self.arrays["factor"] *= np.sqrt(factor)

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        per_step = rows.scene.per_step
        if self.summary not in per_step:
            per_step[self.summary] = self._fit()
        fit = per_step[self.summary]

        features = _as_matrices(operands)
        n_copies, *points_shape, n_features = features.shape
        points = features.reshape(n_copies, -1, n_features)
        result = fit.sd(points) if node.op == "ridge_sd" else fit.mean(points)
        return np.moveaxis(result.reshape(-1, *points_shape), 0, -1)

    def _fit(self) -> _RidgeFit:
        products = self._by_copy("products")
        factor = self._by_copy("factor")
        n_features = products.shape[1] - 1
        gram = products[:, :-1, :-1] + self.summary.ridge * np.eye(n_features)
        moments = products[:, :-1, -1:]
        if not factor.any():
            inverse = np.linalg.inv(gram)
            return _RidgeFit(inverse @ moments, inverse, is_factored=False)

        # With gram = L L', the rows [L' L⁻¹X'y] stand for the moderate rows and the penalty. The factor of
        # all rows is then [R c], and the coefficients solve R b = c.
        lower = np.linalg.cholesky(gram)
        moderate_rows = np.concatenate([lower.swapaxes(1, 2), np.linalg.solve(lower, moments)], axis=2)
        whole = _joint_factor(factor, moderate_rows)
        inverse = np.linalg.inv(whole[:, :-1, :-1])
        return _RidgeFit(inverse @ whole[:, :-1, -1:], inverse, is_factored=True)


def _complete_rows(feed: Feed, rows: Rows) -> np.ndarray:
    """These rows of [X y], as (copies, rows, columns). A row with a missing value is all zeros."""
    columns = [rows.value(node) for node in feed.values]
    # A spare column gives the matrix all its rows, even if no real column differs by row.
    spare = np.zeros((rows.count, 1))
    matrix = _as_matrices([*columns, spare])[..., :-1]
    is_incomplete = np.isnan(matrix).any(axis=-1, keepdims=True)
    return np.where(is_incomplete, 0.0, matrix)


def _as_matrices(columns: list[np.ndarray]) -> np.ndarray:
    """Arrays of shape (..., copies) as one of shape (copies, ..., columns)."""
    stacked = np.stack(np.broadcast_arrays(*columns), axis=-1)
    return np.moveaxis(stacked, -2, 0)


def _joint_factor(*blocks: np.ndarray) -> np.ndarray:
    """For each copy, the triangular matrix with the same cross-products as all these blocks' rows."""
    n_copies = max(len(block) for block in blocks)
    for_all_copies = [np.broadcast_to(block, (n_copies, *block.shape[1:])) for block in blocks]
    return np.asarray(np.linalg.qr(np.concatenate(for_all_copies, axis=1), mode="r"))
