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
class Source:
    data: Any
    design: Any
    experiment: Experiment | None = None

    @classmethod
    def of(cls, data: Any, design: Design | None) -> Source:
        if isinstance(data, Experiment):
            data = data._path
        if not isinstance(data, str | os.PathLike):
            return cls(data, design)
        written = os.fsdecode(data)
        if not is_database(os.path.expanduser(written)):
            return cls(written, design)
        experiment = Experiment(written, design)
        return cls(written, experiment.design, experiment)

    @property
    def written(self) -> str | None:
        """The path as it was given, with any #sheet."""
        return self.data if isinstance(self.data, str) else None

    @property
    def file(self) -> Path | None:
        path = None if self.written is None else path_and_part(self.written)[0].expanduser()
        return path if path and path.exists() else None
