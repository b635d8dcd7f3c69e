"""Writing a table, to a file or to standard output, and its notes."""

import io
import sys

import pandas as pd

from artstat.data import write_csv
from artstat.data.io.writing import write_csv_bytes
from artstat.data.origin import Origin


def print_notes(frame: pd.DataFrame) -> None:
    for note in Origin.of(frame).notes:
        print(f"artstat: note: {note}", file=sys.stderr)


def write_table(frame: pd.DataFrame, path: str | None) -> None:
    """Standard output gets the bytes that a file would, whatever its own encoding and line ending."""
    if path or not isinstance(sys.stdout, io.TextIOWrapper):
        write_csv(frame, path or sys.stdout)
        return
    sys.stdout.flush()
    write_csv_bytes(frame, sys.stdout.buffer)
    sys.stdout.flush()
