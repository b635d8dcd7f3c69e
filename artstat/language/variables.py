"""What declares a column of the log: `name ~ Kind(...)`. Each assigned kind is in its law's file."""

from __future__ import annotations

import itertools
import math
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.errors import DesignError, listing, whole_number
from artstat.language.expressions import (
    FUNCTIONS,
    MAX_EXACT_INTEGER,
    Expr,
    Level,
    as_expr,
    constant,
    level_text,
    variable_refs,
)
from artstat.language.source import Span, user_span
from artstat.stored import Stored
from artstat.system.settings import set_within

SIDES = ("left", "right")
"""The two profiles of a Paired variable. In code, a side is its position here."""
KINDS: dict[str, type[Declaration]] = {}
"""What may follow `~`, by name. Each subclass of `Declaration` is added as it is defined."""

DAYS_IN_UNIT = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1_440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
"""The units of a Time. A month and a year have their mean lengths, as is usual in trials."""

_SUM_TOLERANCE = 1e-9  # decimal fractions that sum to 1 need not do so as floats


def profile(codes: np.ndarray, count: int, side: int) -> np.ndarray:
    """Return the code of the level on one side of each pair. A pair's code is left * `count` + right.

    Unlike divmod, this keeps a small integer type.
    """
    left = codes // count
    if side == 0:
        return left
    return codes - left * count


@dataclass(eq=False)
class Variable(Stored):
    """One declaration. `parameters` are expressions; `settings` are plain values."""

    name: str
    kind: str
    levels: tuple[Level, ...] = ()
    parameters: dict[str, Expr] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    span: Span | None = None

    @property
    def assigned(self) -> bool:
        """Whether the design draws it."""
        return self.kind not in ("Outcome", "Covariate", "Batch", "Time")

    @property
    def law(self) -> str:
        """The name of its law: its kind, or "Logged" or "learner" if that is what its weights are."""
        weights = self.parameters.get("weights")
        if weights is not None and weights.op in ("Logged", "learner"):
            return weights.op
        return self.kind

    @property
    def is_restricted_quota(self) -> bool:
        """Whether it is a Quota with strata, blocks, clusters or the observed counts."""
        return self.law == "Quota" and (bool(self.settings) or self.as_observed)

    @property
    def is_plain_quota(self) -> bool:
        """Whether it is a Quota with none of those: complete randomization of each batch, by given shares."""
        return self.law == "Quota" and not self.is_restricted_quota

    @property
    def strata(self) -> tuple[str, ...]:
        """The names given as within=."""
        return self.settings.get("within", ())

    @property
    def cluster(self) -> tuple[str, ...]:
        """The names given as cluster=."""
        return self.settings.get("cluster", ())

    @property
    def blocks(self) -> tuple[int, ...]:
        """The sizes that a block may have."""
        sizes = self.settings.get("block", ())
        if isinstance(sizes, int):
            return (sizes,)
        return tuple(sizes)

    @property
    def as_observed(self) -> bool:
        """Whether it has weights="observed", which takes each level's count from the log."""
        weights = self.parameters.get("weights")
        return weights is not None and weights.op == "constant" and weights.value == "observed"

    @property
    def fills_batch(self) -> bool:
        """Whether its law depends on how many rows a batch has in the end."""
        return self.kind == "Quota" and not self.blocks and not self.as_observed

    @property
    def is_sized(self) -> bool:
        """Whether a Batch says how long its batches are."""
        return not self.settings.keys().isdisjoint(("size", "sizes", "fractions"))

    @property
    def hides_outcomes(self) -> bool:
        """Whether it is a Batch that hides outcomes and nothing else."""
        return "hides" in self.settings

    @property
    def paired(self) -> bool:
        return self.kind == "Paired"

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns in a log: its own, or one for each side of a pair."""
        if self.paired:
            return tuple(f"{self.name}_{side}" for side in SIDES)
        return (self.name,)

    @property
    def size(self) -> int:
        """How many values one draw can take; 0 for a continuous variable."""
        return len(self.levels) ** len(self.columns)

    @property
    def choices(self) -> tuple[Any, ...]:
        """The values that one draw can take, in the order of their codes: levels, or (left, right) pairs."""
        if self.paired:
            return tuple(itertools.product(self.levels, self.levels))
        return self.levels

    @property
    def choice_names(self) -> list[Any]:
        """The `choices` as the headers of a table."""
        if self.paired:
            return [f"{left} vs {right}" for left, right in self.choices]
        return list(self.levels)

    def cells(self, choice: Any) -> dict[str, Any]:
        """Return what each of its columns holds when one of its `choices`, or a number, is drawn."""
        if self.paired:
            return dict(zip(self.columns, choice, strict=True))
        return {self.name: choice}

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Split its codes or numbers into one array for each of its columns."""
        if self.paired:
            return [profile(values, len(self.levels), side) for side in (0, 1)]
        return [values]


declaring: ContextVar[dict[str, Variable] | None] = ContextVar("declaring", default=None)
"""The variables of the design whose `with` block is open."""


def declaring_in(variables: dict[str, Variable]) -> AbstractContextManager[None]:
    """Add the declarations that are made in this block to `variables`."""
    return set_within(declaring, variables)


class Declaration(Expr):
    """Declares a variable in the open design, and stands for this row's value of it."""

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.__name__, cls)
        if hasattr(cls, "dist"):
            FUNCTIONS.setdefault(cls.__name__, cls.dist)

    def __init__(
        self,
        name: str,
        levels: Any = (),
        settings: dict[str, Any] | None = None,
        cluster: Any = None,
        **parameters: Any,
    ) -> None:
        settings = dict(settings or {})
        settings["cluster"] = names_in(cluster, "cluster=")
        _check_name(name, type(self))
        variables = declaring.get()
        if variables is None:
            raise DesignError(f"Declare {name!r} inside a `with artstat.Design() as design:` block.")
        if name in variables:
            raise DesignError(f"{name!r} is declared twice. Rename one.")

        super().__init__("name", value=name)
        variables[name] = Variable(
            name=name,
            kind=type(self).__name__,
            levels=levels,
            parameters={key: as_expr(value) for key, value in parameters.items() if value is not None},
            settings={key: value for key, value in settings.items() if value is not None},
            span=user_span(),
        )


def _check_name(name: object, declaration: type[Declaration]) -> None:
    """Refuse a name that couldn't be written between backticks in `.art` text."""
    if isinstance(name, str) and name.strip() and name.isprintable() and "`" not in name:
        return
    kind = declaration.__name__
    message = f"{kind} needs a column name first, without backticks; got {name!r}."
    if hasattr(declaration, "dist"):
        message += f" For noise inside an expression, use {kind}.dist(...)."
    raise DesignError(message)


def names_in(given: Any, role: str) -> tuple[str, ...] | None:
    """Return the names of one variable or a list of them, or None if none was given."""
    if given is None:
        return None
    return tuple(variable.value for variable in variable_refs(given, role))


def checked_levels(given: Any) -> tuple[Level, ...]:
    """Return a list of distinct levels as a tuple."""
    levels = constant(given, "The levels")
    if not isinstance(levels, list):
        raise DesignError(f'The levels must be a list, such as ["A", "B"]; got {levels!r}.')
    seen: set[str] = set()
    for level in levels:
        text = level_text(level)
        if text in seen:
            raise DesignError(f"The level {level!r} is listed twice. List each level once.")
        seen.add(text)
    return tuple(levels)


def checked_count(given: Any, name: str, least: int = 1) -> int:
    """Return a constant number of rows as an int."""
    count = whole_number(constant(given, name), name, least, DesignError)
    if count > MAX_EXACT_INTEGER:
        raise DesignError(f"{name} is larger than any experiment; got {count}.")
    return count


class Outcome(Declaration):
    """A response, which may be missing.

    Parameters
    ----------
    name
        Its column.
    delay
        With `delay=k`, the k rows after a row can't yet see its outcome.
    visible_from
        In place of `delay`, the name of a column with the number (from 0) of the first row that could. In a
        design with a `Time`, it has the time at which the outcome was known.
    after
        In place of either, how long after its row's `Time` it is known: a number, or the name of a column.
        For survival, give `after="time"` to both the event and `time` itself.

    Examples
    --------
    The first row's success counts from the third row on.

    >>> with art.Design() as design:
    ...     y = art.Outcome("y", delay=1)
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + 2 * art.past.sum(y, by="arm"))
    >>> art.propensities({"arm": ["A", "B", "A"], "y": [1, 0, 0]}, design)["A"].tolist()
    [0.5, 0.5, 0.75]
    """

    def __init__(self, name: str, *, delay: Any = None, visible_from: Any = None, after: Any = None) -> None:
        if sum(option is not None for option in (delay, visible_from, after)) > 1:
            raise DesignError("Give an Outcome either delay=, visible_from= or after=, not both.")
        settings: dict[str, Any] = {}
        if after is not None:
            settings["after"] = _checked_wait(after)
        if delay is not None:
            rows = checked_count(delay, "delay", least=0)
            if rows > 0:  # a default is left out, so that equal designs print alike
                settings["delay"] = rows
        if visible_from is not None:
            column = constant(visible_from, "visible_from")
            if not isinstance(column, str):
                raise DesignError(f"visible_from is a column's name in quotes; got {column!r}.")
            settings["visible_from"] = column
        super().__init__(name, settings=settings)


def _checked_wait(given: Any) -> float | str:
    if isinstance(given, Expr) and given.op == "name":
        return given.value
    wait = constant(given, "after")
    if isinstance(wait, str):
        return wait
    if isinstance(wait, list) or not 0 <= wait < math.inf:
        raise DesignError(f"after is a length of time, of 0 or more, or a column's name; got {wait!r}.")
    return _plainest(wait)


def _plainest(number: float) -> float:
    """6 and 6.0 must print alike, since they make the same design."""
    return int(number) if number == int(number) and number <= MAX_EXACT_INTEGER else float(number)


class Time(Declaration):
    """When each row was assigned, as numbers or dates. It gives the rows' order.

    The design may read it as a number. Dates are then counted from the first row's.

    Parameters
    ----------
    name
        Its column.
    rate
        For simulations, the rows per unit of time. They come evenly spaced.
    unit
        What a length of time is counted in beside dates: "seconds", "minutes", "hours", "days", "weeks",
        "months" or "years".

    Examples
    --------
    The first row's success is known at time 6, so the third row is the first to see it.

    >>> with art.Design() as design:
    ...     entered, y = art.Time("entered"), art.Outcome("y", after=6)
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + 2 * art.past.sum(y, by="arm"))
    >>> log = {"entered": [0, 4, 7], "arm": ["A", "B", "A"], "y": [1, 0, 0]}
    >>> art.propensities(log, design)["A"].tolist()
    [0.5, 0.5, 0.75]
    """

    def __init__(self, name: str, *, rate: Any = None, unit: Any = "days") -> None:
        settings: dict[str, Any] = {}
        if rate is not None:
            rate = constant(rate, "rate")
            if isinstance(rate, str | list) or not 0 < rate < math.inf:
                raise DesignError(f"rate is the number of rows per unit of time, above 0; got {rate!r}.")
            settings["rate"] = _plainest(rate)
        unit = constant(unit, "unit")
        if not isinstance(unit, str) or unit not in DAYS_IN_UNIT:
            raise DesignError(f"unit must be one of {listing(DAYS_IN_UNIT)}; got {unit!r}.")
        if unit != "days":  # a default is left out, so that equal designs print alike
            settings["unit"] = unit
        super().__init__(name, settings=settings)


class Covariate(Declaration):
    """A value that nature gives before assignment, and that earlier assignments don't affect.

    Parameters
    ----------
    name
        Its column.

    Examples
    --------
    >>> with art.Design() as design:
    ...     age = art.Covariate("age")
    ...     treated = art.Bernoulli("treated", age / 100)
    >>> art.propensities({"age": [25, 50], "treated": [0, 1]}, design)[1].tolist()
    [0.25, 0.5]
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)


class Batch(Declaration):
    """Rows see earlier batches only. Without a Batch, they see all earlier rows.

    Parameters
    ----------
    name
        Its column. If the data has that, it gives the batches. Otherwise the arguments do.
    size, sizes, fractions
        At most one of: the rows in every batch, a list of each batch's rows, and a list of each batch's share
        of the rows, which sums to 1.
    hides
        With "outcomes", only outcomes wait for the batch's end. Assignments and covariates show at once.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y, wave = art.Outcome("y"), art.Batch("wave", size=2)
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + art.past.sum(y, by="arm"))
    >>> art.propensities({"arm": list("AABA"), "y": [1, 1, 1, 0]}, design)["A"].tolist()
    [0.5, 0.5, 0.75, 0.75]
    """

    def __init__(
        self, name: str, size: Any = None, *, sizes: Any = None, fractions: Any = None, hides: Any = "rows"
    ) -> None:
        hides = constant(hides, "hides")
        if hides not in ("rows", "outcomes"):
            raise DesignError(f'hides must be "rows", which is the default, or "outcomes"; got {hides!r}.')
        settings = _batch_lengths(size, sizes, fractions)
        if hides == "outcomes":
            settings["hides"] = hides
        super().__init__(name, settings=settings)


def _batch_lengths(size: Any, sizes: Any, fractions: Any) -> dict[str, Any]:
    """Return the one setting that says how long the batches are, if there is one."""
    given = [option for option in (size, sizes, fractions) if option is not None]
    if len(given) > 1:
        raise DesignError("Give a Batch only one of size=, sizes= and fractions=.")
    if size is not None:
        return {"size": checked_count(size, "size")}
    if sizes is not None:
        return {"sizes": [checked_count(rows, "Each of sizes") for rows in _per_batch(sizes, "sizes")]}
    if fractions is not None:
        return {"fractions": _checked_fractions(fractions)}
    return {}


def _checked_fractions(given: Any) -> list[float]:
    fractions = _per_batch(given, "fractions")
    are_positive = all(not isinstance(fraction, str) and fraction > 0 for fraction in fractions)
    if not are_positive or abs(sum(fractions) - 1) > _SUM_TOLERANCE:
        raise DesignError(f"fractions must be positive and sum to 1; got {fractions}.")
    return fractions


def _per_batch(given: Any, name: str) -> list[Any]:
    values = constant(given, name)
    if not isinstance(values, list):
        raise DesignError(f"{name} must be a list, with one entry per batch; got {values!r}.")
    return values
