"""Where a report's rows come from."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from artstat.compiler.design import Design
from artstat.data.io.files import path_and_part
from artstat.live.experiment import Experiment
from artstat.live.store import is_database


@dataclass(frozen=True)
class LogSource:
    """A table, a file or an experiment, with its design."""

    data: Any
    """The user's table, or else the path of a file as text."""
    design: Any
    experiment: Experiment | None = None

    @classmethod
    def of(cls, data: Any, design: Design | None) -> LogSource:
        if isinstance(data, Experiment):
            data = data._path
        if not isinstance(data, str | os.PathLike):
            return cls(data, design)
        path = os.fsdecode(data)
        if not is_database(os.path.expanduser(path)):
            return cls(path, design)
        experiment = Experiment(path, design)
        return cls(path, experiment.design, experiment)

    @property
    def given_path(self) -> str | None:
        """The path as it was given, with any #sheet."""
        return self.data if isinstance(self.data, str) else None

    @property
    def file(self) -> Path | None:
        """The file that the rows are in, if there is one."""
        if self.given_path is None:
            return None
        path = path_and_part(self.given_path)[0].expanduser()
        return path if path.exists() else None
