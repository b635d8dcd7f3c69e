"""Planning an experiment: made-up responses, simulated power, and the normal-means limits."""

from artstat.planning import limits, responses
from artstat.planning.comparison import compare_power
from artstat.planning.example_logs import example_data
from artstat.planning.simulated_power import power
from artstat.planning.sizing import sample_size
from artstat.planning.tuning import tune

__all__ = ["compare_power", "example_data", "limits", "power", "responses", "sample_size", "tune"]
