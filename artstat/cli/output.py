"""What commands write: results, plots, tables and notes."""

import argparse
import io
import json
import os
import sys
from pathlib import Path

import pandas as pd

from artstat.data import write_csv
from artstat.data.io.outputs import output_file
from artstat.data.io.writing import write_csv_bytes
from artstat.data.origin import Origin
from artstat.display import plots
from artstat.display.result import Reported, plain
from artstat.errors import ArtError

_DOTS_PER_INCH = 150


def add_output_file(parser: argparse.ArgumentParser, metavar: str = "FILE") -> None:
    parser.add_argument("-o", "--output", metavar=metavar, help="default: standard output")


def add_plot_and_json(parser: argparse.ArgumentParser) -> None:
    """The flags that `show` reads."""
    parser.add_argument(
        "--plot", type=os.path.expanduser, metavar="FILE", help="also save a plot (.png, .pdf or .svg)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def refuse_overwriting(output: str | None, source: str | None, what: str = "the log") -> None:
    """Refuse an output file that is one of the command's own inputs."""
    if not output or not source:
        return
    written = os.path.expanduser(output)
    read = os.path.expanduser(source)
    if os.path.exists(written) and os.path.exists(read) and os.path.samefile(written, read):
        raise ArtError(f"{output!r} is {what} itself, which would be lost. Choose another name.")


def show(result: Reported, arguments: argparse.Namespace) -> None:
    """Print a result, and then save its plot. So a plot that can't be saved doesn't lose the result."""
    if arguments.json:
        print(json.dumps(plain(result), indent=2, allow_nan=False))
    else:
        print(result.summary())
    if arguments.plot:
        _save_plot(result, Path(arguments.plot))


def _save_plot(result: Reported, path: Path) -> None:
    if not path.suffix:
        path = path.with_suffix(".png")
    ending = path.suffix.lower()
    try:
        with plots.detached(), output_file(path, ending) as file:
            result.plot().figure.savefig(file, format=ending.removeprefix("."), dpi=_DOTS_PER_INCH)
    except ValueError as error:
        raise ArtError(f"The plot can't be saved as {path}: {error}") from None


def print_notes(frame: pd.DataFrame) -> None:
    for note in Origin.of(frame).notes:
        print(f"artstat: note: {note}", file=sys.stderr)


def write_table(frame: pd.DataFrame, path: str | None) -> None:
    """Write CSV. Standard output gets the bytes that a file would, whatever its encoding and line ending."""
    if path:
        write_csv(frame, path)
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.flush()
        write_csv_bytes(frame, sys.stdout.buffer)
        sys.stdout.flush()
    else:
        write_csv(frame, sys.stdout)
