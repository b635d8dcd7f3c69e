"""A limit on the work of reading or compiling one design.

A short text can name a long list once and use it thousands of times, so its length is no bound. Work is
counted, not timed, so that a design opens on every machine or on none. A unit is about a microsecond.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from artstat.errors import DesignError
from artstat.system.settings import set_within

_MOST_UNITS = 2e7  # about 20 seconds

# The rough cost of each step that a design can repeat. To raise one may refuse a design that is stored.
EVALUATE_CONSTANT = 12  # for each expression in a plain value
LOWER_EXPRESSION = 20  # the first time that it is met in a context
USE_EXPRESSION = 3  # every time
VISIT_ITEM = 0.5  # for each level or name in a list that is only passed along
SEARCH_LEVEL = 2  # for each level among which one is looked for
REORDER_LEVEL = 4  # for each level of a value that is put in another order
MAKE_FEED = 50  # for each level of a per-level value that is summarised
RECORD_NODE = 5  # for each node of a value that holds a summary or a propensity
INHERIT_READS = 5  # for each rule that is reached through propensities
COMPILE_RULE = 100  # for each assigned variable
CHECK_RULE = 3  # for each rule that a declared target is checked against
CODE_TERM = 1000  # for each term of a formula that patsy turns into columns


@dataclass
class _WorkBudget:
    units_left: float


_budget: ContextVar[_WorkBudget | None] = ContextVar("work_budget", default=None)


@contextmanager
def enforced() -> Iterator[None]:
    """Count the work of this block against a fresh budget."""
    with set_within(_budget, _WorkBudget(_MOST_UNITS)):
        yield


def spend(units: float) -> None:
    """Count some work, and refuse the design if the budget is used up. Outside `enforced`, work is free."""
    budget = _budget.get()
    if budget is None:
        return
    budget.units_left -= units
    if budget.units_left < 0:
        raise DesignError(
            "This design is too large to compile: it uses long lists or large expressions too many "
            "times. Use fewer levels, variables or definitions."
        )
