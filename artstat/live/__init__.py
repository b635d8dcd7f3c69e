"""Running an experiment, with a log that the analysis replays exactly.

`experiment.py` has the public class. Each of its calls goes through these files, in order:

- to open: `experiment_file.py`, and `design.py`, which refuses a design that can't be run;
- to assign: `inputs.py`, `assigning.py`, `entering.py`, `batches.py`, `history.py` and `drawing.py`;
- to record outcomes: `outcome_inputs.py`, `outcome_codes.py` and `recording.py`. `knowing.py` says when each
  was known, `followed.py` which are follow-up, and `extending.py` how that may grow;
- to read the log: `log.py` and `status.py`;
- to plan a sequential test: `plan_checks.py`, `plan_formula.py`, `plan.py` and `stored_plan.py`;
- to look: `looks.py`, `due.py`, which says whether it is time, and `planned_test.py`.

Beneath them all, `tables.py` has the queries, `live_clock.py` turns dates into times,
`store.py` has the file's format and its transactions, and `fork_guard.py` keeps a fork out of
the middle of a call.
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
