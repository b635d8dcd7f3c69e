"""Running an experiment, with a log that the analysis replays exactly."""

from artstat.data.io.files import register_reader
from artstat.live.experiment import Experiment
from artstat.live.store import is_database

__all__ = ["Experiment"]

register_reader(is_database, lambda path: Experiment(path).data())
