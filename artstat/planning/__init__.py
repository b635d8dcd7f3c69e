"""Planning an experiment: made-up responses, simulated power, and the normal-means limits."""

from artstat.planning import limits, responses
from artstat.planning.comparison import compare_power
from artstat.planning.example_logs import example_data
from artstat.planning.search import sample_size, tune
from artstat.planning.simulated_power import power

__all__ = ["compare_power", "example_data", "limits", "power", "responses", "sample_size", "tune"]
