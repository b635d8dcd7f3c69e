"""Sharing a total variance of 1 among the parts of a log in turn, each before its assignment is looked at.

A part's share is its information, over that plus a forecast of the information to come. A poor forecast costs
only power.
"""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.forecast import Forecast, Outlook

DECAY = 0.7
"""With no simulation, a bandit's information per row is taken to fall as this power of time. Even shares
have 0, and Thompson sampling nears 1."""
DOUBT = 0.005
"""The share of that rougher forecast which is added to a simulated one, so that it never spends all."""
_LAGS_IN_PLANNED_SIZE = 20
"""Time is counted from a twentieth of the planned size before the log, since a negative power of time itself
would be infinite at the first row."""


def planned_size(log: Log) -> int:
    """The design's n, or the log's length if that is more."""
    return max(log.planned_n, log.n_rows)


def size_notes(log: Log) -> list[str]:
    """A note, if the log's own length has to stand in for the planned size."""
    declared = log.blueprint.n or 0
    if declared >= log.n_rows:
        return []
    return [
        f"The log's {log.n_rows:,} rows are taken as the planned size. That holds only if the results didn't "
        "decide when it ended. Otherwise declare the planned n in the design."
    ]


class VarianceShares:
    """The forecasts that weigh the stages between these `bounds`. `alike` is as in `Forecast.outlook`.

    A simulated forecast counts information in rows, so there is one only if the stages' is `in_rows` too.
    """

    def __init__(
        self,
        graph: Graph,
        log: Log,
        rules: list[Rule],
        bounds: np.ndarray,
        alike: tuple[int, ...] | None = None,
        in_rows: bool = True,
    ) -> None:
        self._bounds = bounds
        self._planned = planned_size(log)
        follows_outcomes = any(may_follow_outcomes(graph, rule) for rule in rules)
        self._decay = DECAY if follows_outcomes else 0.0

        # By the stage at whose start each was simulated. It serves the stages up to the next one.
        self._outlooks: dict[int, Outlook] = {}
        if in_rows and len(rules) == 1 and Forecast.fits(graph, rules[0]):
            forecast = Forecast(graph, log, rules[0], self._planned)
            self._outlooks = forecast.outlooks(bounds, alike)

    def variances(self, information: np.ndarray, groups: np.ndarray, answered: np.ndarray) -> np.ndarray:
        """Each stage's share. They may sum to less than 1, and must not be rescaled.

        `groups` has each level's group, and `answered` counts each stage's rows that have an outcome.
        """
        ends = self._bounds[1:]
        to_come = self._rough_forecast(information, answered)
        firsts = [*self._outlooks, len(ends)]
        for (first, outlook), stop in zip(self._outlooks.items(), firsts[1:], strict=True):
            served = slice(first, stop)
            simulated = outlook.to_come(groups, information[:first].sum(), ends[served])
            to_come[served] = simulated + DOUBT * to_come[served]

        # Later rows are expected to have outcomes as often as those so far.
        answered_share = answered.cumsum() / ends
        return stick_breaking(information, to_come * answered_share)

    def _rough_forecast(self, information: np.ndarray, answered: np.ndarray) -> np.ndarray:
        """The information after each stage, from its rate in the later half of the rows up to there."""
        ends = self._bounds[1:]
        halfway_stages = self._bounds.searchsorted(ends // 2, side="right") - 1
        recent_information = _totals_since(information, halfway_stages)
        recent_rows = _totals_since(answered, halfway_stages)
        rate = recent_information / np.maximum(recent_rows, 1)
        middle_rows = (ends + self._bounds[halfway_stages]) / 2
        return decaying_total(rate, middle_rows, ends, self._planned, self._decay)


def _totals_since(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """For each position, the total of the values from its entry in `firsts` up to and including its own."""
    running = values.cumsum()
    before = np.append(0.0, running)
    return running - before[firsts]


def decaying_total(
    rate: np.ndarray, now: np.ndarray, start: np.ndarray, planned: float, decay: np.ndarray | float
) -> np.ndarray:
    """The total from `start` to the `planned` end, of a rate that falls as a power of time from `now` on.

    It is the integral over t of rate × ((t + lag) / (now + lag)) ** −decay.
    """
    lag = planned / _LAGS_IN_PLANNED_SIZE
    power = 1 - decay
    scale = rate * (now + lag) ** decay
    return scale * ((planned + lag) ** power - (start + lag) ** power) / power


def stick_breaking(information: np.ndarray, to_come: np.ndarray) -> np.ndarray:
    """Each part takes as large a share of the variance that is left as it has of the information left."""
    information_left = np.where(information > 0, information + to_come.clip(min=0), 1)
    shares = information / information_left
    variance_left = np.append(1.0, np.cumprod(1 - shares)[:-1])
    return shares * variance_left


def may_follow_outcomes(graph: Graph, rule: Rule) -> bool:
    """Whether outcomes may decide a rule's probabilities, if only through another variable.

    Such a rule may give a level ever fewer rows. One that is unknown may have read anything.
    """
    visited = set()
    waiting = [rule.name]
    while waiting:
        name = waiting.pop()
        if name in graph.outcomes_read:
            return True
        if name not in graph.rules or name in visited:
            continue
        if not graph.rules[name].known:
            return True
        visited.add(name)
        waiting.extend(read.name for read in graph.rules[name].reads)
    return False
