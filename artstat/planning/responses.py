"""Made-up worlds, to run a design against with `simulate` or `power`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from artstat.errors import ArtError, number, whole_number
from artstat.planning.linear_predictor import LinearPredictor
from artstat.planning.outcomes import ConjointUtility, LevelValues, Regression
from artstat.planning.population import Population

__all__ = ["Population", "bernoulli", "conjoint", "drift", "linear", "logistic", "normal_means"]

_PerLevel = float | Sequence[float] | Mapping[Any, float]


def normal_means(means: _PerLevel, *, by: str | None = None, others: float = 0, sd: float = 1) -> Regression:
    """A normal outcome whose mean depends on the arm.

    `means` is one number for all levels, a list in the declared order, or a dict by level; a level that
    the dict leaves out has the mean `others`. `by` names the variable, if the design assigns several.
    """
    return Regression("normal", LevelValues.of(means, by, others, "A mean"), number(sd, "sd", 0))


def bernoulli(rates: _PerLevel, *, by: str | None = None, others: float | None = None) -> Regression:
    """A 0/1 outcome whose rate depends on the arm. The arguments are as in `normal_means`."""
    return Regression("bernoulli", LevelValues.of(rates, by, others, "A rate", 0, 1))


def linear(formula: str, coefficients: Sequence[float] | Mapping[str, float], *, sd: float = 1) -> Regression:
    """A normal outcome whose mean is a patsy formula's columns times `coefficients`.

    `coefficients` is a dict by patsy's column names, such as {"Intercept": 1, "arm[T.B]:age": 0.3}, where
    any left out is 0; or a list with one for each column. The first declared level is the baseline.
    If the formula names a `Paired` variable, the mean is the left profile's value minus the right's.
    """
    return Regression("normal", LinearPredictor.of(formula, coefficients), number(sd, "sd", 0))


def logistic(formula: str, coefficients: Sequence[float] | Mapping[str, float]) -> Regression:
    """A 0/1 outcome whose log odds are built as the mean is in `linear`."""
    return Regression("logistic", LinearPredictor.of(formula, coefficients))


def conjoint(main: float, interaction: float = 0, *, x: str = "X", z: str = "Z") -> Regression:
    """Ham and Qiu's choice between two profiles; 1 means the left.

    A profile's log odds gain `main` for the first level of `x`, `main` for the first level of `z`, and
    `interaction` for the first level of `x` together with the second of `z`.
    """
    utility = ConjointUtility(number(main, "main"), number(interaction, "interaction"), x, z)
    return Regression("logistic", utility)


def drift(response: Regression, change: float, *, steps: int | None = None) -> Regression:
    """`response`, with every arm moving by `change` between the first row and the last.

    What moves is the mean, the rate of `bernoulli`, or the log odds of `logistic` and `conjoint`.
    It moves at every row, or holds still within each of `steps` equal stretches.
    """
    if not isinstance(response, Regression) or response.change:
        raise ArtError(
            "drift takes normal_means, bernoulli, linear, logistic or conjoint. In a function of your own, "
            'use rows["t"].'
        )
    steps = None if steps is None else whole_number(steps, "steps", 2)
    return replace(response, change=number(change, "change"), steps=steps)
