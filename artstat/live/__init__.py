"""Running an experiment, with a log that the analysis replays exactly."""

from artstat.data.files import register_reader
from artstat.live.experiment import Experiment
from artstat.live.store import SQLITE_HEADER

__all__ = ["Experiment"]

register_reader(SQLITE_HEADER, lambda path: Experiment(path).data())
