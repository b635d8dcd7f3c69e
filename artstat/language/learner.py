"""A user's own policy object as the rule of a variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.errors import DesignError
from artstat.language.custom import column_names
from artstat.language.expressions import Expr
from artstat.stored import Stored


@dataclass(frozen=True)
class Learner(Stored):
    """The maker of a user's policy objects, and the columns that they are shown."""

    function: Callable[[np.random.Generator], Any]
    outcomes: tuple[str, ...]
    current: tuple[str, ...]

    @property
    def name(self) -> str:
        return getattr(self.function, "__qualname__", type(self.function).__name__)


def learner(
    make: Callable[[np.random.Generator], Any], outcomes: Sequence[Any] = (), current: Sequence[Any] = ()
) -> Expr:
    """Use a policy object that learns, such as a library's bandit, as the weights of a `Categorical`.

    Parameters
    ----------
    make
        `make(rng)` gives a fresh object, as it stood before the first row, which draws only from the NumPy
        Generator `rng`. Never give a copy of the trained policy: it has learnt the observed assignment, and
        would leak that into every copy. The object has two methods, which get a DataFrame whose index is
        the rows' numbers, from 0:

        - `choose(rows)` is called once for each batch, with the `current` columns. In the order of `rows` it
          returns a level for each, or weights for each: an array of the shape (rows, levels), a DataFrame
          or a dict by level, or a list of such dicts.
        - `update(rows)` is called before that, if rows have become visible. They have the `current` columns,
          their levels and their `outcomes`. A row whose outcomes are all missing is never shown.
    outcomes
        The outcomes that it learns from.
    current
        The columns that it reads of the rows that it chooses for.

    Returns
    -------
    expression
        It must stand alone as `weights=`. A design that holds it can't be stored as text, and its fingerprint
        omits the object's code.

    Examples
    --------
    >>> class Urn:
    ...     def __init__(self, rng):
    ...         self.balls = {"A": 1, "B": 1}
    ...
    ...     def choose(self, rows):
    ...         return self.balls
    ...
    ...     def update(self, rows):
    ...         for arm, y in zip(rows["arm"], rows["y"]):
    ...             self.balls[arm] += y
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], weights=art.learner(Urn, outcomes=["y"]))
    >>> art.propensities({"arm": ["A", "A", "B"], "y": [1, 1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.67, 0.75]
    """
    if not callable(make):
        raise DesignError(
            f"learner takes a function that makes a fresh policy object from rng; got {make!r:.80}. "
            "An object that has already run has learnt the observed assignment, so it won't do, nor will a "
            "copy of it."
        )
    shown_first = column_names(current, "learner")
    shown_later = column_names(outcomes, "learner")
    return Expr("learner", value=Learner(make, shown_later, shown_first))
