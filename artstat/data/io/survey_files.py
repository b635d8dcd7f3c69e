"""Read Stata and SPSS files: numbers with their value labels beside them, and missing codes as missing."""

import io
import math
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from artstat.data.io.sheets import Sheet
from artstat.data.labels import with_labels
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

_STATA_MISSING = 2_147_483_621  # among labels, the codes ., .a and so on start here

# pyreadstat's C parser can crash or spin on a damaged file. So it gets a process of its own, whose time and
# memory are limited to a fixed amount and a further one that grows with the file.
_SPSS_SECONDS = 30
_SPSS_BYTES_PER_SECOND = 10**4
_SPSS_MEMORY = 2**30
_SPSS_MEMORY_PER_BYTE = 2000
_SPSS_READER = """
import pickle
import sys

import pyreadstat

path, memory, seconds = sys.argv[1:]
try:
    import resource

    # The limit on processor time ends this process even if its parent is killed.
    resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))
    with open("/proc/self/statm") as sizes:
        pages_in_use = int(sizes.read().split()[0])
    most_bytes = pages_in_use * resource.getpagesize() + int(memory)
    resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
except (ImportError, OSError, ValueError):
    pass
frame, metadata = pyreadstat.read_sav(path)
sys.stdout.buffer.write(pickle.dumps((frame, metadata.variable_value_labels)))
"""
_LONGEST_REASON = 200  # characters of pyreadstat's message


def read_stata(raw: bytes) -> Sheet:
    with (
        silencing(),  # about text that is read as Latin-1
        pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader,
    ):
        frame = reader.read()
        label_sets = reader.value_labels()
        # Columns may share a set of labels, and pandas has no public way to tell which.
        set_names = reader._lbllist
    labels = {}
    for header, set_name in zip(frame, set_names, strict=True):
        label_set = label_sets.get(set_name, {})
        labels[header] = {value: label for value, label in label_set.items() if value < _STATA_MISSING}
    return Sheet(with_labels(frame, labels, usually_shown=True))


def read_spss(raw: bytes) -> Sheet:
    optional_module("pyreadstat", "files", "Reading SPSS")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        path.write_bytes(raw)
        output = _run_spss_reader(path, len(raw))
    frame, labels = pickle.loads(output)
    return Sheet(with_labels(frame, labels, usually_shown=True))


def _run_spss_reader(path: Path, file_size: int) -> bytes:
    """What `_SPSS_READER` prints for this file."""
    seconds = _SPSS_SECONDS + file_size / _SPSS_BYTES_PER_SECOND
    memory = _SPSS_MEMORY + _SPSS_MEMORY_PER_BYTE * file_size
    # The child finds its libraries where this process does. -P keeps it from the working directory's.
    command = [sys.executable, "-P", "-c", _SPSS_READER, str(path), str(memory), str(math.ceil(seconds))]
    search_path = os.pathsep.join(folder for folder in sys.path if folder)
    try:
        finished = subprocess.run(
            command,
            env=os.environ | {"PYTHONPATH": search_path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise DataError(f"it seems damaged: reading took over {seconds:.0f} s. Save it again.") from None
    if finished.returncode != 0:
        traceback = finished.stderr.decode(errors="replace").strip()
        last_line = traceback.rpartition("\n")[2]
        reason = last_line[:_LONGEST_REASON] or "its reader crashed"
        raise DataError(f"it seems damaged or cut short ({reason}). Save or download it again.")
    return finished.stdout
