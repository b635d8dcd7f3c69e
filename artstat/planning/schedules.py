"""The looks of a simulated experiment, and the trials that no schedule could run."""

import math
import numbers
from dataclasses import replace
from typing import Any

from artstat.errors import ArtError, DesignError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.sequential.look_points import EVENTS, ROWS, checked_numbers
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.refusals import refuse_method, refuse_without_time
from artstat.inference.sequential.spending import DEFAULT_SPENDING
from artstat.language.blueprint import Blueprint
from artstat.planning.event_times import EventTimes
from artstat.planning.options import PowerOptions


def checked_looks(options: PowerOptions, n: int, blueprint: Blueprint, test: Options) -> Looks | None:
    """Return the user's looks at an experiment of at most `n` rows, or None if it has one test."""
    if options.looks is None:
        _refuse_options_of_looks(options)
        return None
    refuse_method(test.method)
    given = options.looks
    shares = shares_with_events(given, options.clock)
    if shares is not None:
        given = _events_from_shares(shares, n)
    looks = Looks.checked(
        given,
        options.spending,
        options.alpha,
        n,
        is_one_sided=test.is_one_sided,
        clock=options.clock,
        futility=options.futility,
    )

    last = looks.at[-1]
    if looks.clock != ROWS:
        refuse_without_time(blueprint, f'clock="{looks.clock}"')
    if looks.clock == ROWS and last != n:
        raise ArtError(
            f"The last look must be at n = {n:,} rows, not at {last:,}. To suit any n, give shares of it, "
            "such as [0.5, 1], or a count of looks."
        )
    if looks.clock == EVENTS and int(last) > n:
        raise ArtError(f"The last look waits for {last:,} events, but n is only {n:,} rows. Raise n.")
    return looks


def shares_with_events(looks: Any, clock: Any) -> list[float] | None:
    """Return looks by events that are given as the shares of n that have had one. None for any others."""
    if str(clock).lower() != EVENTS:
        return None
    try:
        listed = checked_numbers([looks] if isinstance(looks, numbers.Real) else looks, "looks", "")
    except ArtError:
        return None  # `Looks` says what is wrong with them
    return listed if 0 < min(listed) < 1 and max(listed) <= 1 else None


def _events_from_shares(shares: list[float], n: int) -> list[int]:
    events = [math.floor(share * n + 0.5) for share in shares]  # halves round up
    if not events[0] or len(set(events)) < len(set(shares)):
        raise ArtError(f"{n:,} rows are too few for {len(shares)} such looks. Take fewer, or more rows.")
    return events


def _refuse_options_of_looks(options: PowerOptions) -> None:
    has_default_spending = isinstance(options.spending, str) and options.spending == DEFAULT_SPENDING
    is_given = {
        "spending": not has_default_spending,
        "clock": options.clock is not None,
        "futility": options.futility is not None,
    }
    for name, given in is_given.items():
        if given:
            raise ArtError(f"{name}= is for a sequential test. Give looks= too, or leave it out.")


def with_spending_of_version_2(looks: Looks) -> Looks:
    """Return them as they spent then: by the share of the rows, however few of their outcomes had come.

    O'Brien and Fleming's function was also applied to all of alpha, and not to each tail's half.
    """
    looks = replace(looks, by_outcomes=None)
    if looks.spending != "obrien_fleming" or looks.last_rows is None:
        return looks
    one_sided = Looks.checked(list(looks.at), looks.spending, looks.alpha, looks.last_rows, is_one_sided=True)
    return replace(looks, spent=one_sided.spent)


def refuse_unreal_follow_up(response: EventTimes, hypothesis: Hypothesis, looks: Looks | None) -> None:
    """Refuse a survival trial whose test would see follow-up that no real one could, and so gain power."""
    blueprint = hypothesis.question.graph.blueprint
    survival = hypothesis.model().survival
    if survival is None:
        return
    if blueprint.time is None:
        is_delayed = any(outcome.settings for outcome in blueprint.outcomes)
        if looks is not None and len(looks.at) > 1 and not is_delayed:
            raise DesignError(
                "An interim look would see each row's whole follow-up at once, since the design doesn't say "
                "when rows enter. Declare that, as in entered ~ Time(rate=10)."
            )
        return
    is_ended_by_clock = looks is not None and looks.clock != ROWS
    if response.follow_up is None and survival.horizon is None and not is_ended_by_clock:
        raise ArtError(
            "Nothing ends this trial's follow-up, so its test would wait for the last row's event. Say when "
            'it is analysed: at a time, as in looks=[36], clock="time"; at a count of events, as in '
            'looks=[200], clock="events"; or after a fixed follow_up= for each row, in the response.'
        )
