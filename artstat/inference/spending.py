"""Spending a total variance of 1 on the parts of a log in turn, each before its assignment is looked at."""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.forecast import Forecast, Outlook

_LOOKS = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
"""When the rest of the experiment is simulated afresh, as shares of its planned size."""
_CLOSEST = 10
_DECAY = 0.7
"""With no simulation, a bandit's information per row is taken to fall as this power of time. Even shares
have 0, and Thompson sampling nears 1."""
_DOUBT = 0.005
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
        self._decay = _DECAY * any(starves(graph, rule) for rule in rules)
        self._outlooks: dict[int, Outlook] = {}
        if len(rules) == 1 and Forecast.fits(graph, rules[0]):
            forecast = Forecast(graph, log, rules[0], self._planned)
            for part in np.unique(
                bounds.searchsorted((_LOOKS * self._planned).astype(int) // _CLOSEST * _CLOSEST)
            ).tolist():
                if part < len(bounds) - 1 and bounds[part + 1] < self._planned:
                    self._outlooks[part] = forecast.outlook(int(bounds[part]), int(bounds[part + 1]), alike)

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
        lag, power = planned / 20, 1 - self._decay
        now = (ends + self._bounds[halfway]) / 2 + lag
        to_come = lately * now**self._decay * ((planned + lag) ** power - (ends + lag) ** power) / power
        firsts = [*self._outlooks, len(ends)]
        for (first, outlook), last in zip(self._outlooks.items(), firsts[1:], strict=True):
            to_come[first:last] = (
                outlook.to_come(groups, information[:first].sum(), ends[first:last])
                + _DOUBT * to_come[first:last]
            )
        to_come *= usable_later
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
