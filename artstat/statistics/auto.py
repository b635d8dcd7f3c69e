"""A statistic that needs no choices: F and the extreme z-scores, net of a trend, by their best rank."""

import math

from artstat.data.log import Log
from artstat.statistics.base import NAMED, Component, Scorer, Statistic
from artstat.statistics.combined import Together
from artstat.statistics.means import MOST_LEVELS, Extremes
from artstat.statistics.model import Model
from artstat.statistics.partial_f import PartialF
from artstat.statistics.trend import detrended


class Auto(Statistic):
    name, detrends = "auto", True

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        model, trend = detrended(model, log)
        scorers = [PartialF().bind(model, log, large)]
        components = [Component("f", scorers[0])]
        if 2 <= math.prod(model.level_counts) <= MOST_LEVELS and not model.derived_factors:
            scorers.append(extremes := Extremes(model, large))
            components += extremes.components
        together = Together(scorers, components)
        together.trend = trend
        return together


NAMED["auto"] = Auto()
