"""What a failed check among the redraws points to, and what to do about it."""

from artstat.study.quick_fit.sequence import CLUSTERS, MORE_EVEN

_SHARES = (
    "its levels' shares aren't the design's: a sample ratio mismatch. Check the weights, and that no rows "
    "were lost or removed"
)
_FOLLOWS_OUTCOMES = (
    "its levels follow the earlier outcomes in a way that the design doesn't. If a rule adapted to them, "
    "declare it, with the Batch or delay= that it ran with"
)
_PARAMETERS = "Check the parameters of its law, and their units"
_FLOOR = "Check the weights and any exploration floor"

_IF_LOW_AND_IF_HIGH = {
    "shares": (_SHARES, _SHARES),
    "shares over time": (
        MORE_EVEN,
        "its shares change along the log in a way that the design's don't. If they were ramped up or "
        f"adapted, declare that in the weights. {CLUSTERS}",
    ),
    "sharpness": (
        f"its likelier levels were drawn less often than the design says. {_FLOOR}",
        f"its likelier levels were drawn more often than the design says. {_FLOOR}",
    ),
    "outcomes": (_FOLLOWS_OUTCOMES, _FOLLOWS_OUTCOMES),
    "balance": (MORE_EVEN, "the levels that were drawn most go on being drawn most. Check the weights"),
    "repeats": (MORE_EVEN, f"its rows repeat the one before too often. {CLUSTERS}"),
    "location": (f"its values run low. {_PARAMETERS}", f"its values run high. {_PARAMETERS}"),
    "spread": (
        f"its values spread too little. {_PARAMETERS}",
        f"its values spread too widely. {_PARAMETERS}",
    ),
}


def likely_cause(check: str, is_low: bool) -> str | None:
    """None for a check that says so itself. `is_low` tells which way its sum is off."""
    if check not in _IF_LOW_AND_IF_HIGH:
        return None
    if_low, if_high = _IF_LOW_AND_IF_HIGH[check]
    return if_low if is_low else if_high
