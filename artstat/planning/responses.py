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

    Parameters
    ----------
    means
        One number for all levels, a list in the declared order, or a dict by level.
    by
        The variable, if the design assigns several.
    others
        The mean of a level that the dict leaves out.
    sd
        The standard deviation of the noise.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.normal_means({"B": 2}, sd=0)
    >>> art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 10).groupby("arm")["y"].mean().to_dict()
    {'A': 0.0, 'B': 2.0}
    """
    predictor = LevelValues.of(means, by, others, "A mean")
    return Regression("normal", predictor, sd=number(sd, "sd", least=0))


def bernoulli(rates: _PerLevel, *, by: str | None = None, others: float | None = None) -> Regression:
    """A 0/1 outcome whose rate depends on the arm.

    Parameters
    ----------
    rates
        One number for all levels, a list in the declared order, or a dict by level.
    by
        The variable, if the design assigns several.
    others
        The rate of a level that the dict leaves out. It has no default.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.bernoulli([0.2, 0.7])
    >>> log = art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 10_000, rng=1)
    >>> log.groupby("arm")["y"].mean().round(1).to_dict()
    {'A': 0.2, 'B': 0.7}
    """
    predictor = LevelValues.of(rates, by, others, "A rate", least=0, most=1)
    return Regression("bernoulli", predictor)


def linear(formula: str, coefficients: Sequence[float] | Mapping[str, float], *, sd: float = 1) -> Regression:
    """A normal outcome whose mean is a patsy formula's columns times `coefficients`.

    Parameters
    ----------
    formula
        Its right side, such as "arm * age". The first declared level is the baseline. If it names a `Paired`
        variable, the mean is the left profile's value minus the right's.
    coefficients
        A dict by patsy's column names, such as `{"Intercept": 1, "arm[T.B]:age": 0.3}`, where any left out is
        0; or a list with one for each column.
    sd
        The standard deviation of the noise.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.linear("arm", {"Intercept": 1, "arm[T.B]": 0.5}, sd=0)
    >>> art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 10).groupby("arm")["y"].mean().to_dict()
    {'A': 1.0, 'B': 1.5}
    """
    predictor = LinearPredictor.of(formula, coefficients)
    return Regression("normal", predictor, sd=number(sd, "sd", least=0))


def logistic(formula: str, coefficients: Sequence[float] | Mapping[str, float]) -> Regression:
    """A 0/1 outcome whose log odds are a patsy formula's columns times `coefficients`.

    Parameters
    ----------
    formula, coefficients
        As in `responses.linear`.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.logistic("arm", {"arm[T.B]": np.log(4)})
    >>> log = art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 10_000, rng=1)
    >>> log.groupby("arm")["y"].mean().round(1).to_dict()
    {'A': 0.5, 'B': 0.8}
    """
    predictor = LinearPredictor.of(formula, coefficients)
    return Regression("logistic", predictor)


def conjoint(main: float, interaction: float = 0, *, x: str = "X", z: str = "Z") -> Regression:
    """Ham and Qiu's choice between two profiles; 1 means the left.

    Parameters
    ----------
    main
        What a profile's log odds gain for the first level of `x`, and again for the first level of `z`.
    interaction
        What they gain for the first level of `x` together with the second of `z`.
    x, z
        The names of the two `Paired` variables.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     x, z = art.Paired("X", [1, 2]), art.Paired("Z", [1, 2])
    >>> log = art.simulate(design, art.responses.conjoint(np.log(4)), 20_000, rng=1)
    >>> print(f"{log.query('X_left == 1 and X_right == 2 and Z_left == Z_right')['y'].mean():.1f}")
    0.8
    """
    utility = ConjointUtility(number(main, "main"), number(interaction, "interaction"), x, z)
    return Regression("logistic", utility)


def drift(response: Regression, change: float, *, steps: int | None = None) -> Regression:
    """A response in which every arm moves by `change` between the first row and the last.

    Parameters
    ----------
    response
        One from `responses`, other than a `responses.Population` or another drift.
    change
        What moves is the mean, the rate of `responses.bernoulli`, or the log odds of `responses.logistic` and
        `responses.conjoint`.
    steps
        Hold still within each of this many equal stretches. By default, it moves at every row.

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.drift(art.responses.normal_means(0, sd=0), 1)
    >>> art.simulate(art.parse('arm ~ Categorical(["A", "B"])'), world, 5)["y"].tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    if not isinstance(response, Regression) or response.change:
        raise ArtError(
            "drift takes normal_means, bernoulli, linear, logistic or conjoint. In a function of your own, "
            'use rows["t"].'
        )
    if steps is not None:
        steps = whole_number(steps, "steps", least=2)
    return replace(response, change=number(change, "change"), steps=steps)
