"""Which R is installed, and which rpy2 fits it. Needs only the standard library."""

import os
import re
import shutil
import subprocess

_MOST_SECONDS = 60  # for `R --version`, so that a broken R can't hang the program
_RELEASE = re.compile(r"^R [^\d\n]*(\d+)\.(\d+)\.", re.MULTILINE)
_DEVELOPMENT_VERSION = (99, 0)
"""R-devel prints no number, and is later than any release."""


def r_version() -> tuple[int, int] | None:
    """Return the major and minor version of the R that rpy2 would load, or None if there is none."""
    home = os.environ.get("R_HOME")
    folder = os.path.join(home, "bin") if home else None
    program = shutil.which("R", path=folder)
    if program is None:
        return None
    try:
        answer = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=_MOST_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return None
    printed = answer.stdout + answer.stderr
    release = _RELEASE.search(printed)
    if release:
        return int(release[1]), int(release[2])
    if "R Under development" in printed:
        return _DEVELOPMENT_VERSION
    return None


def fitting_rpy2(version: tuple[int, int]) -> str:
    """Return the pip requirement for the rpy2 that fits this version of R.

    Recent rpy2 calls functions that R gained in 4.5, and R 4.6 needs recent rpy2.
    """
    return "rpy2>=3.6.7" if version >= (4, 5) else "rpy2==3.5.17"
