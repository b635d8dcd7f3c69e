"""What a new record makes of a unit's follow-up. It may grow, until an event or a final time ends it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from artstat.data.clock import with_slack
from artstat.errors import DataError, joined
from artstat.live.followed import FollowedTime
from artstat.live.tables import Record


class FollowUpSoFar(NamedTuple):
    """A unit's time and events, by name."""

    values: dict[str, float]
    is_open: bool | None
    """As in `Record`."""

    @classmethod
    def of(cls, followed: FollowedTime, records: Sequence[Record]) -> "FollowUpSoFar":
        """From a unit's records, in the order in which they were made."""
        own = [record for record in records if record.name in followed.names]
        values = {record.name: record.value for record in own}
        return cls(values, own[-1].is_open if own else True)


def extended(
    followed: FollowedTime, so_far: FollowUpSoFar, given: Mapping[str, float], is_final: bool
) -> FollowUpSoFar | None:
    """Return the follow-up once the `given` values are in, or None if they say nothing new."""
    before = so_far.values
    changed = {name: value for name, value in given.items() if not _is_same(before.get(name), value)}
    values = before | changed
    if changed.keys() & before.keys():
        _refuse_change(followed, so_far, given, changed)

    is_complete = followed.is_complete(values)
    if is_final and not is_complete:
        raise DataError(f"Its follow-up can't be final without {joined(list(map(repr, followed.names)))}.")
    has_ended = is_final or so_far.is_open is False or (is_complete and followed.is_event(values))
    if not changed and not (is_final and so_far.is_open):
        return None
    return FollowUpSoFar(values, is_open=not has_ended)


def _is_same(recorded: float | None, value: float) -> bool:
    """A time may have been rounded in its last digits, on its way through a file."""
    return recorded is not None and recorded <= with_slack(value) and value <= with_slack(recorded)


def _refuse_change(
    followed: FollowedTime, so_far: FollowUpSoFar, given: Mapping[str, float], changed: Mapping[str, float]
) -> None:
    before = so_far.values
    time = followed.time
    conflict = f"It already has {_in_words(before)}, so {_in_words(given)} is refused"
    advice = "Keep a correction in a column of your own."
    if followed.is_complete(before) and followed.is_event(before):
        raise DataError(f"{conflict}: nothing can change after an event. {advice}")
    if so_far.is_open is False:
        raise DataError(f"{conflict}: that follow-up was recorded as final. {advice}")
    if time not in given:
        raise DataError(f"{conflict}: an event needs its own {time!r}. Give that too.")
    if time in before and changed.get(time, before[time]) < before[time]:
        raise DataError(f"{conflict}: follow-up can't shrink. {advice}")


def _in_words(values: Mapping[str, float]) -> str:
    return joined([f"{name} = {value:.15g}" for name, value in values.items()])
