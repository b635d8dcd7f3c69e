import os
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def folder():
    """In memory where that is possible, since thousands of commits would each wait for the disk."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as name:
        yield Path(name)


@pytest.fixture
def path(folder):
    return folder / "trial.db"
