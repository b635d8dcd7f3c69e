"""Made-up worlds, to run a design against with `simulate` or `power`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from artstat.errors import ArtError, number, whole_number
from artstat.planning.event_times import EventTimes
from artstat.planning.linear_predictor import LinearPredictor
from artstat.planning.outcomes import ConjointUtility, LevelValues, Regression
from artstat.planning.population import Population

__all__ = ["Population", "bernoulli", "conjoint", "drift", "linear", "logistic", "normal_means", "survival"]

_PerLevel = float | Sequence[float] | Mapping[Any, float]
_Drifting = TypeVar("_Drifting", Regression, EventTimes)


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


def survival(
    medians: _PerLevel | None = None,
    *,
    hazards: _PerLevel | None = None,
    hazard_ratios: _PerLevel = 1,
    by: str | None = None,
    shape: float = 1,
    dropout: _PerLevel = 0,
    follow_up: float | None = None,
    formula: str | None = None,
    coefficients: Sequence[float] | Mapping[str, float] | None = None,
    time: str | None = None,
    event: str | None = None,
) -> EventTimes:
    """A time to an event, and 1 if the event was seen or 0 if the time is censored. Hazards are proportional.

    Parameters
    ----------
    medians, hazards
        The median time to the event, or else its constant hazard: one number for all levels, a list in the
        declared order, or a dict by level.
    hazard_ratios
        What each level's hazard is multiplied by. A level that a dict leaves out has 1.
    by
        The variable, if the design assigns several.
    shape
        Weibull's. With 1 the times are exponential, and above 1 the hazard rises with the time since entry.
    dropout
        The chance of being lost to follow-up within each unit of time, for all levels or for each.
    follow_up
        The longest that any row is followed. By default, until its event or its dropout.
    formula, coefficients
        A Cox model, as in `responses.linear`. Each row's log hazard gains the columns times the coefficients.
    time, event
        The names of the two outcomes. By default the time is the one that `after=` names, or the one called
        "time", or the first that the design declares. If it declares none, they are "time" and "event".

    Returns
    -------
    response
        For `simulate` or `power`.

    Examples
    --------
    >>> world = art.responses.survival(12, hazard_ratios={"B": 0.5})
    >>> log = art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 100_000, rng=1)
    >>> log.groupby("arm")["time"].median().round().to_dict()
    {'A': 12.0, 'B': 24.0}
    """
    if (medians is None) == (hazards is None):
        raise ArtError("Give either medians or hazards, as in survival(12, hazard_ratios=[1, 0.7]).")
    shape = _positive(shape, "shape")
    if hazards is not None and shape != 1:
        raise ArtError(f"With shape={shape:g} the hazard is not constant. Give medians in place of hazards.")
    if (formula is None) != (coefficients is None):
        raise ArtError('Give formula and coefficients together, as in formula="age", coefficients=[0, 0.02].')
    for name in (time, event):
        if not isinstance(name, str | None):
            raise ArtError(f"time and event each take the name of an outcome; got {name!r:.80}.")
    if time is not None and time == event:
        raise ArtError(f"time and event both name {time!r}. Give each its own outcome.")
    chances_of_dropout = LevelValues.of(dropout, by, 0, "dropout", least=0, most=1)
    if 1 in chances_of_dropout.numbers:
        raise ArtError("With a dropout of 1, every row is lost at once. Give a chance below 1.")

    return EventTimes(
        medians=None if medians is None else _positive_by_level(medians, by, None, "A median"),
        hazards=None if hazards is None else _positive_by_level(hazards, by, None, "A hazard"),
        hazard_ratios=_positive_by_level(hazard_ratios, by, 1, "A hazard ratio"),
        log_hazard_ratios=None if formula is None else LinearPredictor.of(formula, coefficients),
        shape=shape,
        dropout=chances_of_dropout,
        follow_up=None if follow_up is None else _positive(follow_up, "follow_up"),
        time=time,
        event=event,
    )


def _positive(given: Any, what: str) -> float:
    value = number(given, what)
    if value <= 0:
        raise ArtError(f"{what} must be above 0; got {value:g}.")
    return value


def _positive_by_level(given: Any, by: str | None, others: float | None, what: str) -> LevelValues:
    values = LevelValues.of(given, by, others, what)
    for value in values.numbers:
        _positive(value, what)
    return values


def drift(response: _Drifting, change: float, *, steps: int | None = None) -> _Drifting:
    """A response in which every arm moves by `change` between the first row and the last.

    Parameters
    ----------
    response
        One from `responses`, other than a `responses.Population` or another drift.
    change
        What moves is the mean, the rate of `responses.bernoulli`, the log odds of `responses.logistic` and
        `responses.conjoint`, or the log hazard of `responses.survival`.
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
    if not isinstance(response, Regression | EventTimes) or response.change:
        raise ArtError(
            "drift takes normal_means, bernoulli, linear, logistic, conjoint or survival. In a function of "
            'your own, use rows["t"].'
        )
    if steps is not None:
        steps = whole_number(steps, "steps", least=2)
    return replace(response, change=number(change, "change"), steps=steps)
