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

from artstat.data.io.header import Sheet
from artstat.data.labels import with_labels
from artstat.errors import DataError, optional_module
from artstat.system.cautions import silencing

_STATA_MISSING = 2_147_483_621  # among labels, the codes ., .a and so on start here
# pyreadstat's C parser can crash or spin on a damaged file, so it gets a process of its own.
_SPSS_READER = """
import pickle, sys, pyreadstat
try:
    import resource
    seconds = int(sys.argv[3])
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))  # so that it ends if its parent is killed
    with open("/proc/self/statm") as sizes:
        most = int(sizes.read().split()[0]) * resource.getpagesize() + int(sys.argv[2])
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
except (ImportError, OSError, ValueError):
    pass
frame, about = pyreadstat.read_sav(sys.argv[1])
sys.stdout.buffer.write(pickle.dumps((frame, about.variable_value_labels)))
"""


def read_stata(raw: bytes) -> Sheet:
    with (
        silencing(),  # about text that is read as Latin-1
        pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader,
    ):
        frame, sets = reader.read(), reader.value_labels()
        # Columns may share a set of labels, and pandas has no public way to tell which.
        labels = {header: sets.get(name, {}) for header, name in zip(frame, reader._lbllist, strict=True)}
    labels = {
        header: {value: label for value, label in pairs.items() if value < _STATA_MISSING}
        for header, pairs in labels.items()
    }
    return Sheet(with_labels(frame, labels, usually_shown=True))


def read_spss(raw: bytes) -> Sheet:
    optional_module("pyreadstat", "files", "Reading SPSS")
    seconds, memory = 30 + len(raw) / 10**4, 2**30 + 2000 * len(raw)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(raw)
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-c", _SPSS_READER, str(path), str(memory), str(math.ceil(seconds))],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise DataError(f"it seems damaged: reading took over {seconds:.0f} s. Save it again.") from None
    if done.returncode:
        reason = (
            done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or "its reader crashed"
        )
        raise DataError(f"it seems damaged or cut short ({reason}). Save or download it again.")
    frame, labels = pickle.loads(done.stdout)
    numeric = {header: pairs for header, pairs in labels.items() if frame[header].dtype.kind == "f"}
    return Sheet(with_labels(frame, numeric, usually_shown=True))
