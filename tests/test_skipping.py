"""Which skips fail under CI. It runs pytest on a copy of conftest.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NEEDS_DATA = "def test_it(real_data): assert real_data"
SKIPS_ITSELF = "import pytest\ndef test_it(): pytest.skip('no browser')"
SKIPS_ITS_MODULE = "import pytest\npytest.importorskip('absent_library')"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "ci", "optional", "fails"),
    [
        (SKIPS_ITSELF, "", "", False),
        (NEEDS_DATA, "true", "", True),
        (NEEDS_DATA, "true", "true", False),
        (SKIPS_ITSELF, "true", "true", True),
        (SKIPS_ITS_MODULE, "true", "true", True),
    ],
)
def test_only_absent_data_can_be_excused(source, ci, optional, fails, tmp_path):
    folder = tmp_path / "tests"
    folder.mkdir()
    shutil.copy(Path(__file__).with_name("conftest.py"), folder)
    (folder / "test_one.py").write_text(source)
    settings = {"CI": ci, "ARTSTAT_DATA_OPTIONAL": optional, "ARTSTAT_DATA": str(tmp_path / "absent")}
    done = subprocess.run(
        [sys.executable, "-m", "pytest"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert bool(done.returncode) == fails
    assert ("A skip is a failure under CI" if fails else "1 skipped") in done.stdout
