"""The package's own version, and how .ci/versions.py reads the floors of the others. Installs nothing."""

import os
import re
import runpy
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import artstat

ROOT = Path(__file__).parents[1]
SCRIPT = ROOT / ".ci" / "versions.py"
versions = runpy.run_path(str(SCRIPT))


def test_the_r_package_has_the_same_version():
    assert re.findall(r"^Version: (.+)$", versions["DESCRIPTION"], re.MULTILINE) == [artstat.__version__]


def test_the_installed_metadata_has_the_same_version():
    assert metadata.version("artstat") == artstat.__version__


def test_every_library_that_users_install_has_a_floor_that_is_tested():
    project = versions["PYPROJECT"]["project"]
    for_maintainers = {"dev", "docs"}
    extras = [
        listed for name, listed in project["optional-dependencies"].items() if name not in for_maintainers
    ]
    tested = set(versions["requirements_with_floors"](versions["PYPROJECT"]))
    assert set(project["dependencies"]).union(*extras) <= tested


def test_r_floors_are_read_across_lines_and_spelt_as_on_conda_forge():
    description = (
        "Depends: R (>= 4.1)\nImports: stats, Rcpp,\n    data.table(>= 1.14)\n"
        "Suggests:\n\tglmnet (>= 4.1-2)\nSystemRequirements: Python (>= 3.11)\n"
    )
    expected = {"r-base": "4.1", "r-rcpp": None, "r-data.table": "1.14", "r-glmnet": "4.1_2"}
    assert versions["r_floors"](description) == expected


def test_without_conda_the_error_names_it_and_nothing_is_made(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "ARTSTAT_ENVS": str(tmp_path / "envs")}
    done = subprocess.run([sys.executable, SCRIPT, "oldest"], env=environment, capture_output=True, text=True)
    assert done.returncode and "micromamba, mamba or conda must be on the PATH" in done.stderr
    assert not list(tmp_path.iterdir())
