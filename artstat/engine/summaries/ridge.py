"""`past.predict`: a ridge fit on the visible rows. Arrays hold one matrix per copy.

Cross-products are quick, but they square the columns: those of a timestamp round the penalty away.
Rows with such values are kept as a triangular factor instead.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.prediction import ridge_features
from artstat.compiler.summaries import earlier_rows, recency_of, summary_of_feeds
from artstat.compiler.values import Value
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import State
from artstat.errors import DesignError
from artstat.language.expressions import FUNCTIONS, Expr, constant, variable_ref, walk
from artstat.language.past import Prediction, recency

_MILD = 300
"""The largest value, in square roots of the penalty, that may be squared."""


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
    formula, ridge = constant(formula, "The formula"), constant(ridge, "ridge")
    if not isinstance(formula, str):
        raise DesignError('past.predict takes a formula in quotes, such as "y ~ arm * age".')
    if not isinstance(ridge, int | float) or ridge <= 0:
        raise DesignError(f"ridge must be a positive number; got {ridge!r}.")
    keywords = {"by": variable_ref(by, "by="), "ridge": ridge, **recency(window, discount)}
    return Prediction("past.predict", (formula, *keywords.values()), tuple(keywords))


def _lower(lowering: Lowering, expr: Expr, context: Context) -> Value:
    if expr.op == "past.predict":
        raise DesignError("past.predict gives a fit. Use its .mean or .sd.")
    fit = expr.args[0]
    axis = lowering.required_levels(by := fit.keywords["by"], context)
    response, features, at_each_level = ridge_features(lowering, fit.args[0].value, by, context)
    for part in walk([response, *features, *at_each_level]):
        part.span = part.span or fit.span
    context = replace(context, through=lowering.shared.names.get(id(fit), context.through))
    feeds = [
        Feed(tuple(lowering.single(x, rows, "a column of the formula") for x in (*features, response)))
        for rows in earlier_rows(lowering, [response, *features], context)
    ]
    summary = summary_of_feeds(
        lowering, "ridge", feeds, 0, float(fit.keywords["ridge"].value), recency_of(fit)
    )
    query = [lowering.lower(column, context).node for column in at_each_level]
    return Value(lowering.build.node(f"ridge_{expr.value}", *query, value=summary, width=len(axis)), axis)


FUNCTIONS["past.predict"] = predict
SUMMARIES["past.predict"] = SUMMARIES["attribute"] = _lower


class Ridge(State, kind="ridge"):
    """The model's columns and the response: the cross-products of mild rows, and a factor of the others."""

    order_free = True

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        size = len(summary.feeds[0].values)
        self.arrays = {name: np.zeros((size, size, 1)) for name in ("products", "factor")}

    def _by_copy(self, name: str) -> np.ndarray:
        return self.arrays[name].transpose(2, 0, 1)

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        model = _as_matrices([*map(rows.value, feed.values), np.zeros((rows.count, 1))])[..., :-1]
        model = np.where(np.isnan(model).any(axis=-1, keepdims=True), 0.0, model)
        largest = _MILD * np.sqrt(self.summary.ridge)
        # The last column is the response, whose size does no harm.
        if max(model.max(), -model.min()) <= largest or np.abs(model[..., :-1]).max() <= largest:
            weighted = model if times is None else model * times.T[..., None]
            added = (weighted.swapaxes(1, 2) @ model).transpose(1, 2, 0)
            self.arrays["products"] = self.arrays["products"] + added
        else:
            weighted = model if times is None else model * np.sqrt(times.T[..., None])
            self.arrays["factor"] = _joint_factor(self._by_copy("factor"), weighted).transpose(1, 2, 0)

    def fade(self, factor: float) -> None:
        self.arrays["products"] *= factor
        self.arrays["factor"] *= np.sqrt(factor)

    def _fit(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The coefficients; the inverse of the penalised cross-products or of their factor; and which."""
        products, factor, penalty = self._by_copy("products"), self._by_copy("factor"), self.summary.ridge
        gram, moments = products[:, :-1, :-1] + penalty * np.eye(products.shape[1] - 1), products[:, :-1, -1:]
        if factored := bool(factor.any()):
            lower = np.linalg.cholesky(gram)
            mild_rows = np.concatenate([lower.swapaxes(1, 2), np.linalg.solve(lower, moments)], axis=2)
            whole = _joint_factor(factor, mild_rows)
            gram, moments = whole[:, :-1, :-1], whole[:, :-1, -1:]
        inverse = np.linalg.inv(gram)
        return inverse @ moments, inverse, factored

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        if self.summary not in rows.scene.per_step:
            rows.scene.per_step[self.summary] = self._fit()
        coefficients, inverse, factored = rows.scene.per_step[self.summary]
        model = _as_matrices(operands)
        flat = model.reshape(len(model), -1, model.shape[-1])
        if node.op == "ridge_sd":
            solved = flat @ inverse
            result = np.sqrt((solved * (solved if factored else flat)).sum(axis=-1))
        else:
            result = (flat @ coefficients)[..., 0]
        return np.moveaxis(result.reshape(-1, *model.shape[1:-1]), 0, -1)


def _as_matrices(columns: list[np.ndarray]) -> np.ndarray:
    """Arrays of shape (..., copies) as one of shape (copies, ..., columns)."""
    return np.moveaxis(np.stack(np.broadcast_arrays(*columns), axis=-1), -2, 0)


def _joint_factor(*blocks: np.ndarray) -> np.ndarray:
    """The triangular matrix that has the same cross-products as all these rows together."""
    copies = max(map(len, blocks))
    stacked = np.concatenate([np.broadcast_to(b, (copies, *b.shape[1:])) for b in blocks], axis=1)
    return np.asarray(np.linalg.qr(stacked, mode="r"))
