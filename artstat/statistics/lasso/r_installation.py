"""Which R is installed, and which rpy2 fits it. Needs only the standard library."""

import os
import re
import shutil
import subprocess


def r_version() -> tuple[int, int] | None:
    """The major and minor version of the R that rpy2 would load; None if there is none."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None:
        return None
    try:
        answer = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"^R [^\d\n]*(\d+)\.(\d+)\.", answer.stdout + answer.stderr, re.MULTILINE)
    if found:
        return int(found[1]), int(found[2])
    return (99, 0) if "R Under development" in answer.stdout + answer.stderr else None


def fitting_rpy2(version: tuple[int, int]) -> str:
    """A pip requirement. Recent rpy2 calls functions that R gained in 4.5, and R 4.6 needs recent rpy2."""
    return "rpy2>=3.6.7" if version >= (4, 5) else "rpy2==3.5.17"
