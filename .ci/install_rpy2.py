"""Install an rpy2 that fits the installed R into the Python that runs this. Never fails a build."""

import runpy
import subprocess
import sys
from pathlib import Path

# Read by path, so that this works before artstat and its dependencies are installed.
INSTALLATION = runpy.run_path(str(Path(__file__).parents[1] / "artstat/statistics/lasso/r_installation.py"))


def python_succeeds(*arguments: str) -> tuple[bool, str]:
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    return run.returncode == 0, "\n".join(run.stderr.splitlines()[-10:])


def rpy2_starts() -> tuple[bool, str]:
    return python_succeeds("-c", "import rpy2.rinterface as r; r.initr()")


def install() -> str:
    version = INSTALLATION["r_version"]()
    if version is None:
        return "No R found, so rpy2 is not installed. The glmnet tests will be skipped."
    if rpy2_starts()[0]:
        return "rpy2 already fits the installed R."
    requirement = INSTALLATION["fitting_rpy2"](version)
    # rpy2 is compiled against one R, so neither a present nor a cached build can be trusted.
    python_succeeds("-m", "pip", "uninstall", "--yes", "rpy2", "rpy2-rinterface", "rpy2-robjects")
    works, errors = python_succeeds("-m", "pip", "install", "--no-cache-dir", requirement)
    if works:
        works, errors = rpy2_starts()
    if works:
        return f"Installed {requirement}."
    return (
        f"{errors}\nCould not set up {requirement}. It needs a C compiler and R's headers "
        "(Debian, Ubuntu: apt-get install r-base-dev). The glmnet tests will be skipped."
    )


if __name__ == "__main__":
    print(install())
