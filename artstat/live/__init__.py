"""Running an experiment, with a log that the analysis replays exactly.

`experiment.py` has the public class. Each of its calls goes through these files, in order:

- to open: `experiment_file.py`, and `design.py`, which refuses a design that can't be run;
- to assign: `inputs.py`, `assigning.py`, `batches.py`, `history.py` and `drawing.py`;
- to record outcomes: `inputs.py` and `recording.py`;
- to read the log: `log.py`;
- to plan a sequential test: `plan.py`, `plan_formula.py` and `stored_plan.py`. `looks.py` takes its looks.

Beneath them all, `tables.py` has the queries, `store.py` has the file's format and its transactions, and
`fork_guard.py` keeps a fork out of the middle of a call.
"""

import os

import pandas as pd

from artstat.data.io.files import register_reader
from artstat.live.experiment import Experiment
from artstat.live.store import is_database

__all__ = ["Experiment"]


def _read_experiment(path: str | os.PathLike[str]) -> pd.DataFrame:
    return Experiment(path).data()


# An experiment's file can then be given wherever a data file can.
register_reader(is_database, _read_experiment)
