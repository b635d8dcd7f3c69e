"""Summaries of a follow-up time, which grows until it ends: `time ~ Outcome(after="time")`.

A design sees each earlier row's time as it stood at the new row's entry. For a row that is still followed,
that is now − entered. So the total is

    Σ ended (time + entered) − Σ all (entered) + now × (the rows − those that have ended),

whose sums are ordinary summaries. No other function of the times can be kept in running sums.
"""

from collections.abc import Callable
from dataclasses import replace

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Feed, Node
from artstat.compiler.values import Lowered
from artstat.errors import DesignError
from artstat.language.expressions import ref

SumOf = Callable[[list[Feed]], Lowered]
"""Gives the running sum of some feeds."""


def are_follow_up_times(lowering: Lowering, feeds: list[Feed]) -> bool:
    """Return whether every feed is a follow-up time as it stands."""
    names = lowering.shared.follow_ups
    return all(feed.values[0].op == "number" and feed.values[0].value in names for feed in feeds)


def refuse_follow_up(lowering: Lowering, feeds: list[Feed]) -> None:
    """Refuse a summary that would see only the rows whose follow-up has ended, and so the shortest times."""
    for feed in feeds:
        for node in feed.nodes:
            for name in sorted(node.reads & lowering.shared.follow_ups):
                raise DesignError(
                    f"{name!r} is a follow-up time, which a design can read as past.sum({name}) or "
                    f"past.mean({name}), with by= and within=. Those count the time so far of the rows that "
                    "are still followed. For survival to a fixed time, declare an outcome such as "
                    "alive ~ Outcome(after=6). If the design saw each time only once it had ended, give that "
                    "moment in a column, with visible_from= in place of after=."
                )


def total_follow_up(lowering: Lowering, feeds: list[Feed], context: Context, sum_of: SumOf) -> Lowered:
    """Return the sum of the times in `feeds`, as they stand at this row's entry."""
    build = lowering.build
    clock = lowering.shared.blueprint.time
    assert clock is not None
    entered = lowering.column(ref(clock.name), "time", replace(context, earlier=True))
    now = Lowered(lowering.column(ref(clock.name), "time", context))

    def summed(value_of: Callable[[Node], Node]) -> Lowered:
        return sum_of([replace(feed, values=(value_of(feed.values[0]),)) for feed in feeds])

    ends = summed(lambda time: build.node("+", time, entered))
    entries = summed(lambda time: entered)
    n_ended = summed(lambda time: build.node("present", time))
    n_rows = summed(lambda time: build.constant(1))

    n_followed = lowering.elementwise("-", n_rows, n_ended)
    ends_so_far = lowering.elementwise("+", ends, lowering.elementwise("*", now, n_followed))
    total = lowering.elementwise("-", ends_so_far, entries)
    return lowering.elementwise("maximum", total, Lowered(build.constant(0)))  # against rounding
