"""What every summary of the past needs in order to compile: its feeds, its groups and its count."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from artstat.compiler.follow_up import are_follow_up_times, refuse_follow_up, total_follow_up
from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.recorded_values import with_records
from artstat.compiler.values import Axis, Lowered
from artstat.errors import DesignError
from artstat.language import work_limit
from artstat.language.custom import CustomPolicy
from artstat.language.expressions import FUNCTIONS, MAX_LEVELS, Expr, entries_of, walk

Spelling = TypeVar("Spelling", bound=Callable[..., Expr])


class Recency(NamedTuple):
    """How a summary forgets. A window of 0 and a discount of 1 forget nothing."""

    window: int
    discount: float


_NO_FORGETTING = Recency(window=0, discount=1.0)


@dataclass(frozen=True)
class CustomCall:
    """A custom policy, with the levels that its columns and its answer are coded by."""

    policy: CustomPolicy
    summary: Summary
    past_levels: tuple[Axis | None, ...]
    current_levels: tuple[Axis | None, ...]
    axis: Axis | None
    owner: str


def recency_of(call: Expr) -> Recency:
    """Return the window and the discount that a call of a `past` function was given."""
    keywords = call.keywords
    window = keywords["window"].value if "window" in keywords else _NO_FORGETTING.window
    discount = keywords["discount"].value if "discount" in keywords else _NO_FORGETTING.discount
    return Recency(window, discount)


def earlier_rows(lowering: Lowering, parts: list[Expr], context: Context) -> list[Context]:
    """Return the contexts in which a summary reads its `parts` of an earlier row.

    There is one, except inside each=, where a paired name makes both profiles of a task count.
    """
    earlier = replace(context, earlier=True, axis=None, side=None)
    if context.side is not None and _names_a_paired_variable(lowering, parts):
        return [replace(earlier, side=0), replace(earlier, side=1)]
    return [earlier]


def _names_a_paired_variable(lowering: Lowering, parts: list[Expr]) -> bool:
    variables = lowering.shared.blueprint.variables
    for expr in walk(parts):
        if expr.op == "name" and expr.value in variables and variables[expr.value].paired:
            return True
    return False


def summary_of_feeds(
    lowering: Lowering,
    kind: str,
    feeds: list[Feed],
    width: int,
    ridge: float = 0.0,
    recency: Recency = _NO_FORGETTING,
) -> Summary:
    """Return the summary with these feeds. A row enters it once the outcomes that they read are visible."""
    refuse_follow_up(lowering, feeds)
    return _summary(lowering, kind, feeds, width, ridge, recency)


def _summary(
    lowering: Lowering, kind: str, feeds: list[Feed], width: int, ridge: float, recency: Recency
) -> Summary:
    shared = lowering.shared
    names_read: set[str] = set()
    for feed in feeds:
        for node in feed.nodes:
            names_read |= node.reads
    outcomes = shared.outcomes & names_read

    recorded_feeds = []
    for feed in feeds:
        values = tuple(with_records(shared, value, outcomes) for value in feed.values)
        recorded_feeds.append(replace(feed, values=values))
    window, discount = recency
    return lowering.build.summary(kind, tuple(recorded_feeds), width, outcomes, ridge, window, discount)


class SummaryCall:
    """One call such as `past.mean(e, by, within=, empty=)`, as it is lowered.

    Each function of `past` says how its value follows from running states, in terms of these methods.
    """

    def __init__(self, lowering: Lowering, expr: Expr, context: Context) -> None:
        self.recency = recency_of(expr)
        self._lowering = lowering
        self._context = context
        self._by = expr.keywords.get("by")
        self._within = expr.keywords.get("within")
        self._empty = expr.keywords.get("empty")
        self._axis = None if self._by is None else lowering.required_levels(self._by, context)
        self._width = len(self._axis or ())
        self._own_group = self._group(context)
        self._feeds: list[Feed] = []
        for earlier in earlier_rows(lowering, list(expr.args), context):
            summarised = self._summarised(expr, earlier)
            self._add_feeds(summarised, earlier)

    def state(self, kind: str, feeds: list[Feed] | None = None, power: int = 1) -> Lowered:
        """Return the value of the running state of this kind, with the discount raised to a `power`."""
        if kind == "sum" and feeds is None and self._reads_follow_up:
            return total_follow_up(self._lowering, self._feeds, self._context, self._plain_sum)
        recency = Recency(self.recency.window, self.recency.discount**power)
        summary = summary_of_feeds(self._lowering, kind, feeds or self._feeds, self._width, recency=recency)
        return self._value_of(summary)

    @property
    def _reads_follow_up(self) -> bool:
        return self.recency == _NO_FORGETTING and are_follow_up_times(self._lowering, self._feeds)

    def _plain_sum(self, feeds: list[Feed]) -> Lowered:
        return self._value_of(_summary(self._lowering, "sum", feeds, self._width, 0.0, _NO_FORGETTING))

    def _value_of(self, summary: Summary) -> Lowered:
        args = [] if self._own_group is None else [self._own_group]
        node = self._lowering.build.node("past", *args, value=summary, width=summary.width)
        return Lowered(node, self._axis)

    def count(self, power: int = 1) -> Lowered:
        """Return the number of rows whose value isn't missing, discounted as in `state`."""
        feeds = []
        for feed in self._feeds:
            is_present = self._lowering.build.node("present", *feed.values)
            if self._reads_follow_up:  # every row has a time so far
                is_present = self._lowering.build.constant(1)
            feeds.append(replace(feed, values=(is_present,)))
        return self.state("sum", feeds, power)

    def number(self, value: float) -> Lowered:
        return Lowered(self._lowering.build.constant(value))

    def combine(self, op: str, *operands: Lowered) -> Lowered:
        """Apply an operation level by level."""
        return self._lowering.elementwise(op, *operands)

    def or_empty(self, result: Lowered, known: Lowered | None = None) -> Lowered:
        """Return `result` where it is `known`, by default where it isn't missing, and `empty=` elsewhere."""
        empty = self.number(0) if self._empty is None else self._lowering.lower(self._empty, self._context)
        if known is None:
            known = self.combine("present", result)
        return self.combine("where", known, result, empty)

    def _summarised(self, call: Expr, earlier: Context) -> Lowered:
        """Lower what the call reads of an earlier row. A bare `past.count()` reads 1."""
        lowering = self._lowering
        one = self.number(1)
        if not call.positional:
            return one
        subject = call.positional[0]
        if call.op == "past.count":  # text can be counted too
            earlier = replace(earlier, as_text=lowering.holds_text(subject) is not False)
        if self._by is None:
            return lowering.lower(subject, earlier)
        return Lowered(lowering.single(subject, earlier, f"with by=, what {call.op} summarises"))

    def _add_feeds(self, summarised: Lowered, earlier: Context) -> None:
        """Add a feed for a single value. A per-level value has one for each level, and gives the levels."""
        build = self._lowering.build
        level = None if self._by is None else self._lowering.column(self._by, "code", earlier)
        group = self._group(earlier)
        if not summarised.node.width:
            self._feeds.append(Feed((summarised.node,), level, group))
            return
        self._axis = summarised.axis
        self._width = summarised.node.width
        work_limit.spend(work_limit.MAKE_FEED * self._width)
        for code in range(self._width):
            value = build.node("pick", summarised.node, value=code, width=0)
            self._feeds.append(Feed((value,), build.constant(code), group))

    def _group(self, context: Context) -> Node | None:
        """Return a whole number for each combination of the values in within=, if the call has that."""
        if self._within is None:
            return None
        lowering = self._lowering
        without_levels, with_levels = _split_by_having_levels(lowering, self._within)
        group = None
        if without_levels:
            group = lowering.joint_column(without_levels, "group", context)
        combinations = 1
        for name in with_levels:
            code = lowering.column(name, "code", context)
            n_levels = len(lowering.required_levels(name, context))
            group = code if group is None else lowering.build.node("nest", group, code, value=n_levels)
            combinations *= n_levels
            if combinations > MAX_LEVELS:
                raise DesignError(f"within= makes over {MAX_LEVELS:,} combinations of levels. List fewer.")
        return group


def _split_by_having_levels(lowering: Lowering, within: Expr) -> tuple[list[Expr], list[Expr]]:
    """Return the names in within= that have no declared levels, and those that have."""
    without_levels = []
    with_levels = []
    for name in entries_of(within):
        variable = lowering.variable(name)
        if variable is not None and variable.levels:
            with_levels.append(name)
        elif variable is not None and (variable.kind == "Covariate" or variable.hides_outcomes):
            without_levels.append(name)
        else:
            raise DesignError(
                f"within= needs a Covariate or a variable with levels; {name.value!r} is neither."
            )
    return without_levels, with_levels


def compiled_as(compile_it: Callable[[SummaryCall], Lowered]) -> Callable[[Spelling], Spelling]:
    """Return a decorator that registers a function as `past.<its name>`, in text and in the compiler."""

    def lower(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
        return compile_it(SummaryCall(lowering, expr, context))

    def register(function: Spelling) -> Spelling:
        name = f"past.{function.__name__}"
        FUNCTIONS[name] = function
        SUMMARIES[name] = lower
        return function

    return register
