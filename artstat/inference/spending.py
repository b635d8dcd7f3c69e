"""Spending a total variance of 1 on the parts of a log in turn, each before its assignment is looked at."""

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


def planned_size(log: Log) -> int:
    return max(log.planned_n, log.n_rows)


def size_notes(log: Log) -> list[str]:
    if (log.blueprint.n or 0) >= log.n_rows:
        return []
    return [
        f"The log's {log.n_rows:,} rows are taken as the planned size. That holds only if the results didn't "
        "decide when it ended. Otherwise declare the planned n in the design."
    ]


class Spending:
    """For the parts of a log between these `bounds`. `alike` is as in `Forecast.outlook`."""

    def __init__(
        self,
        graph: Graph,
        log: Log,
        rules: list[Rule],
        bounds: np.ndarray,
        alike: tuple[int, ...] | None = None,
    ) -> None:
        self._bounds, self._planned = bounds, planned_size(log)
        self._decay = DECAY * any(starves(graph, rule) for rule in rules)
        self._outlooks: dict[int, Outlook] = {}
        if len(rules) == 1 and Forecast.fits(graph, rules[0]):
            self._outlooks = Forecast(graph, log, rules[0], self._planned).outlooks(bounds, alike)

    def variances(
        self, information: np.ndarray, groups: np.ndarray, usable: np.ndarray, usable_later: np.ndarray
    ) -> np.ndarray:
        """Each part's share, by stick-breaking. They may sum to less than 1, and must not be rescaled.

        `usable` counts each part's rows that could tell anything. `usable_later` is their share after it.
        """
        ends, planned = self._bounds[1:], self._planned
        halfway = self._bounds.searchsorted(ends // 2, side="right") - 1
        told, rows = (x.cumsum() - np.append(0.0, x.cumsum())[halfway] for x in (information, usable))
        lately = told / np.maximum(rows, 1)
        to_come = decaying_total(lately, (ends + self._bounds[halfway]) / 2, ends, planned, self._decay)
        firsts = [*self._outlooks, len(ends)]
        for (first, outlook), last in zip(self._outlooks.items(), firsts[1:], strict=True):
            to_come[first:last] = (
                outlook.to_come(groups, information[:first].sum(), ends[first:last])
                + DOUBT * to_come[first:last]
            )
        return stick_breaking(information, to_come * usable_later)


def decaying_total(
    rate: np.ndarray, now: np.ndarray, start: np.ndarray, planned: float, decay: np.ndarray | float
) -> np.ndarray:
    """The total from `start` to the `planned` end, of a rate that falls as a power of time from `now` on."""
    lag = planned / 20  # a power of time itself would be infinite at the first row
    power = 1 - decay
    return rate * (now + lag) ** decay * ((planned + lag) ** power - (start + lag) ** power) / power


def stick_breaking(information: np.ndarray, to_come: np.ndarray) -> np.ndarray:
    """Each part takes as large a share of the variance that is left as it has of the information left."""
    shares = information / np.where(information > 0, information + to_come.clip(min=0), 1)
    return shares * np.append(1.0, np.cumprod(1 - shares)[:-1])


def starves(graph: Graph, rule: Rule) -> bool:
    """Whether outcomes may decide its probabilities, if only through another variable."""
    seen, unvisited = set(), [rule.name]
    while unvisited:
        if (name := unvisited.pop()) in graph.outcomes_read or (
            name in graph.rules and not graph.rules[name].known
        ):
            return True
        if name in graph.rules and name not in seen:
            seen.add(name)
            unvisited += [read.name for read in graph.rules[name].reads]
    return False
