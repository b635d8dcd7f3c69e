"""What it takes to get the same report again."""

from __future__ import annotations

import ast
import contextlib
import datetime
import hashlib
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.compiler.design import graph_of
from artstat.data.clock import as_moment
from artstat.display.result import plain
from artstat.reporting.source import LogSource
from artstat.statistics import Lasso

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "llvmlite", "numba", "scikit-learn")

# A longer value would bury the command, and may tell of single rows. R's command has the same limits.
_MOST_ELEMENTS = 100
_MOST_CHARACTERS = 2000


@dataclass(frozen=True)
class Command:
    """The code that writes the report again, and what the side that called Python knows about it."""

    language: str
    text: str
    versions: Mapping[str, str] = field(default_factory=dict)
    """Those of the calling side."""
    added_columns: Sequence[str] = ()
    """Those that the calling side computed, which are no part of the user's table."""


@dataclass(frozen=True)
class DataHash:
    sha256: str
    subject: str
    """What was hashed, in words."""

    @classmethod
    def of(cls, source: LogSource, frame: pd.DataFrame) -> DataHash:
        """Of the file, or else of the table. An experiment's file changes even when its log doesn't."""
        path = source.file
        if path and path.is_file() and not source.experiment:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
            return cls(digest.hexdigest(), f"the file {path.name}")
        text = frame.to_csv(index=False, lineterminator="\n")
        digest = hashlib.sha256(text.encode(errors="backslashreplace"))
        return cls(digest.hexdigest(), "the table, as CSV")


def versions(command: Command) -> dict[str, str]:
    """The version of each program that may have had a part in the numbers."""
    from importlib import metadata

    found = {"artstat": artstat.__version__, **command.versions, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def portable(written: str) -> str:
    """A path without the author's folders, which a colleague neither has nor needs to learn."""
    path = Path(written).expanduser()
    if not path.is_absolute():
        return written
    if path.is_relative_to(Path.cwd()):
        return path.relative_to(Path.cwd()).as_posix()
    return path.name


def python_command(
    formula: str | Sequence[str] | None, source: LogSource, destination: Path, keywords: Mapping[str, Any]
) -> Command:
    """The call of `report`. A comment stands for each argument that can't be spelt out."""
    lines = ["import artstat as art", ""]
    if source.given_path:
        data = repr(portable(source.given_path))
    else:
        data = "data"
        lines.append("# data: the table whose SHA-256 is given above")
    if graph_of(source.design).blueprint.functions:
        lines.append("# design: as above, with the code of its own policy")
    else:
        lines.append('design = art.load("design.art")  # the text under "The design"')

    arguments = [repr(plain(formula)), data, "design", repr(portable(str(destination)))]
    for name, value in keywords.items():
        code = _code_of(value)
        if code is None:
            code = name
            kind = getattr(value, "__name__", type(value).__name__)
            lines.append(f"# {name}: the {kind} that was given")
        arguments.append(f"{name}={code}")
    lines.append(f"art.report({', '.join(arguments)})")
    return Command("Python", "\n".join(lines))


def _code_of(value: Any) -> str | None:
    """None for what has no short spelling, such as a function or a mask."""
    if isinstance(value, pd.Series | pd.DataFrame) or getattr(value, "size", 0) > _MOST_ELEMENTS:
        return None
    if isinstance(value, range | pd.Index):
        value = list(value)
    code = repr(plain(_with_dates_as_text(value)))
    if len(code) > _MOST_CHARACTERS:
        return None
    if isinstance(value, Lasso):
        return f"art.statistics.{code}"
    try:
        ast.literal_eval(code)
    except (ValueError, SyntaxError):
        return None
    return code


def _with_dates_as_text(value: Any) -> Any:
    """ISO text means the same, and needs no import."""
    if isinstance(value, datetime.date | np.datetime64):
        return as_moment(value, "A date")
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return [_with_dates_as_text(item) for item in value]
    return value
