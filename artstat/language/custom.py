"""A user's own function as a policy."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.errors import DesignError
from artstat.language.expressions import Expr, variable_ref
from artstat.stored import Stored


@dataclass(frozen=True)
class CustomPolicy(Stored):
    """A user's function, the columns that it reads of earlier rows and of this row, and how to call it."""

    function: Callable[..., Any]
    past: tuple[str, ...]
    current: tuple[str, ...]
    takes_current: bool
    takes_rng: bool
    vectorized: bool = False

    @property
    def name(self) -> str:
        return getattr(self.function, "__qualname__", type(self.function).__name__)


def custom(
    fn: Callable[..., Any], past: Sequence[Any] = (), current: Sequence[Any] = (), vectorized: bool = False
) -> Expr:
    """Use your own function as weights or as a parameter.

    Parameters
    ----------
    fn
        It is called as `fn(past, current)`, with a DataFrame of the visible rows and a dict of this row's
        values, each with only the declared columns. It may omit `current` if it reads none. It returns a
        number, a list in level order, or a dict by level. Its answer must follow from those alone, so one
        that learns from call to call is refused. If it draws random numbers, give it a parameter named `rng`
        and use that.
    past, current
        The columns that it reads of earlier rows, and of this row.
    vectorized
        Whether it answers for many copies at once. `past` then maps each column to an array of the shape
        (copies, rows), and `current` to one of the shape (copies,). It returns a number for each copy; or, as
        weights, an array of the shape (copies, levels), or a list or dict with an entry for each level.

    Returns
    -------
    expression
        A design that holds it can't be stored as text, and its fingerprint omits the function's code.

    Examples
    --------
    >>> def urn(past):
    ...     return [1 + past.y[past.arm == arm].sum() for arm in "AB"]
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], weights=art.custom(urn, past=["arm", "y"]))
    >>> art.propensities({"arm": ["A", "A", "B"], "y": [1, 1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.67, 0.75]
    """
    if not callable(fn):
        raise DesignError(f"custom takes a function; got {fn!r}.")
    parameters = inspect.signature(fn).parameters
    data_parameters = [parameter for name, parameter in parameters.items() if name != "rng"]
    takes_any_number = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in data_parameters)
    policy = CustomPolicy(
        function=fn,
        past=column_names(past, "custom"),
        current=column_names(current, "custom"),
        takes_current=len(data_parameters) > 1 or takes_any_number,
        takes_rng="rng" in parameters,
        vectorized=bool(vectorized),
    )
    if not data_parameters or (policy.current and not policy.takes_current):
        raise DesignError(f"The function {policy.name} must take the arguments (past, current).")
    return Expr("custom", value=policy)


def column_names(columns: Any, function: str) -> tuple[str, ...]:
    """Return the names of the columns that were given to this `function`: one, or a list."""
    if isinstance(columns, str | Expr):
        columns = [columns]
    names = [variable_ref(column, f"Each column of {function}").value for column in columns]
    return tuple(dict.fromkeys(names))


def can_move(*functions: Any) -> bool:
    """Return whether all the functions can run in another thread or process. A function from R can't."""
    return not any(getattr(function, "main_thread_only", False) for function in functions)
