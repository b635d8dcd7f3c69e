"""What it takes to get the same report again."""

import ast
import contextlib
import hashlib
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import artstat
from artstat.compiler.design import graph_of
from artstat.display.result import plain
from artstat.reporting.source import Source
from artstat.statistics import Lasso

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "llvmlite", "numba", "scikit-learn")


@dataclass(frozen=True)
class Command:
    language: str
    text: str
    versions: Mapping[str, str] = field(default_factory=dict)
    """Those of the calling side."""
    formula: str | None = None
    subset: str | None = None
    """These two are as the user wrote them, if the calling side translated them."""
    added_columns: Sequence[str] = ()
    """Those that the calling side computed, which are no part of the user's table."""


def versions(command: Command) -> dict[str, str]:
    from importlib import metadata

    found = {"artstat": artstat.__version__, **command.versions, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def data_hash(source: Source, frame: pd.DataFrame) -> tuple[str, str]:
    """A SHA-256, and what it is of. An experiment's file changes even when its log doesn't."""
    if source.file and source.file.is_file() and not source.experiment:
        with source.file.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest(), f"the file {source.file.name}"
    text = frame.to_csv(index=False, lineterminator="\n")
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest(), "the table, as CSV"


def portable(written: str) -> str:
    """A colleague has other folders, and needn't learn the author's."""
    path = Path(written).expanduser()
    if not path.is_absolute():
        return written
    return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name


def python_command(
    formula: str | None, source: Source, destination: Path, given: Mapping[str, Any]
) -> Command:
    lines, data = ["import artstat as art", ""], "data"
    if source.written:
        data = repr(portable(source.written))
    else:
        lines.append("# data: the table whose SHA-256 is given above")
    if graph_of(source.design).blueprint.functions:
        lines.append("# design: as above, with the code of its custom policy")
    else:
        lines.append('design = art.load("design.art")  # the text under "The design"')
    arguments = [repr(formula), data, "design", repr(portable(str(destination)))]
    for name, value in given.items():
        if (text := _literal(value)) is None:
            lines.append(f"# {name}: the {getattr(value, '__name__', type(value).__name__)} that was given")
        arguments.append(f"{name}={text or name}")
    return Command("Python", "\n".join([*lines, f"art.report({', '.join(arguments)})"]))


def _literal(value: Any) -> str | None:
    """None for what has no short spelling, such as a function or a mask."""
    if isinstance(value, pd.Series | pd.DataFrame) or getattr(value, "size", 0) > 100:
        return None
    text = repr(plain(list(value) if isinstance(value, range) else value))
    if len(text) > 2000:
        return None
    if isinstance(value, Lasso):
        return f"art.statistics.{text}"
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return text
