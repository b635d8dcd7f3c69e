"""Run the tests on the newest versions that there are, or on the oldest that the project admits.

Python and R come from conda-forge, and Python's libraries from PyPI. The floors are those of pyproject.toml
and R/DESCRIPTION. The environments are kept in .envs, or in the folder that ARTSTAT_ENVS names.
"""

import argparse
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENTS = Path(os.environ.get("ARTSTAT_ENVS") or ROOT / ".envs").resolve()
UV = ENVIRONMENTS / "uv" / "bin" / "uv"
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
DESCRIPTION = (ROOT / "R" / "DESCRIPTION").read_text(encoding="utf-8")

PART_OF_R = {"graphics", "grDevices", "grid", "methods", "parallel", "splines", "stats", "tools", "utils"}
FOR_VIGNETTES = ["pandoc", "r-knitr", "r-rmarkdown"]
FOR_LINKING_TO_R = ["xz", "zlib"]
# These would bring in the libraries of another Python or R.
NOT_INHERITED = {"PYTHONHOME", "PYTHONPATH", "R_HOME", "R_LIBS", "R_LIBS_SITE"}

Word = str | Path


def output_of(*command: Word, text: str | None = None) -> str:
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout


def python_floor(pyproject: dict) -> str:
    return re.search(r">=\s*(\d+\.\d+)", pyproject["project"]["requires-python"])[1]


def requirements_with_floors(pyproject: dict) -> list[str]:
    project = pyproject["project"]
    extras = project["optional-dependencies"].values()
    listed = itertools.chain(pyproject["build-system"]["requires"], project["dependencies"], *extras)
    return [requirement for requirement in listed if ">=" in requirement]


def r_floors(description: str) -> dict[str, str | None]:
    """R and the packages that DESCRIPTION lists, with names and versions as conda-forge spells them."""
    fields = re.findall(r"^(?:Depends|Imports|Suggests):(.*(?:\n[ \t].*)*)", description, re.MULTILINE)
    entries = re.findall(r"([\w.]+)\s*(?:\(>=\s*([\d.-]+)\))?", ",".join(fields))
    return {
        "r-base" if name == "R" else f"r-{name.lower()}": floor.replace("-", "_") or None
        for name, floor in entries
        if name not in PART_OF_R
    }


def conda_create(*arguments: Word) -> list[Word]:
    for name in ("micromamba", "mamba", "conda"):
        if program := shutil.which(name):
            return [
                program,
                "create",
                "--yes",
                "--quiet",
                "--override-channels",
                "-c",
                "conda-forge",
                *arguments,
            ]
    sys.exit("Python and R come from conda-forge, so micromamba, mamba or conda must be on the PATH.")


def solve(specs: list[str]) -> dict[str, str]:
    plan = output_of(*conda_create("--dry-run", "--json", "--prefix", ENVIRONMENTS / "never-made", *specs))
    return {package["name"]: package["version"] for package in json.loads(plan)["actions"]["LINK"]}


def conda_environment(folder: Path, specs: list[str]) -> dict[str, str]:
    """Make the environment, unless it holds what the solver would choose now. Returns its versions."""
    versions, record = solve(specs), folder / "versions.json"
    if not record.exists() or json.loads(record.read_text()) != versions:
        print(f"Making {folder}", flush=True)
        if folder.exists():
            shutil.rmtree(folder)
        subprocess.run(conda_create("--prefix", folder, *specs), check=True)
        record.write_text(json.dumps(versions))
    return versions


def first_python_without_wheels() -> str:
    major, oldest = python_floor(PYPROJECT).split(".")
    resolve = [UV, "pip", "compile", "--quiet", "pyproject.toml", "--extra=dev", "--only-binary=:all:"]
    for minor in itertools.count(int(oldest)):
        version = f"{major}.{minor}"
        tried = subprocess.run([*resolve, "--python-version", version], capture_output=True, text=True)
        if tried.returncode == 0:
            continue
        # A lost connection must not pass for a lack of wheels.
        if minor == int(oldest) or "No solution found" not in tried.stderr:
            sys.exit(tried.stderr)
        return version


def python_environment(folder: Path, specs: list[str], oldest: bool) -> Path:
    """A conda environment, and inside it a virtual one with this checkout. Returns the latter's Python."""
    versions = conda_environment(folder, specs)
    python = folder / "venv" / "bin" / "python"
    if not python.with_name("pip").exists():
        subprocess.run([folder / "bin" / "python", "-m", "venv", "--clear", folder / "venv"], check=True)
    # The tools that have no floor, and indirect dependencies, are the newest that go with the floors.
    lowest = [UV, "pip", "compile", "--quiet", "--python", python, "--resolution=lowest-direct", "--no-deps"]
    floors = "\n".join(requirements_with_floors(PYPROJECT))
    pins = folder / "pins.txt"
    pins.write_text(output_of(*lowest, "-", text=floors) if oldest else "")
    install(python, "--reinstall-package=artstat", "--editable", ".[dev]")
    names = (re.match(r"[\w.-]+", spec)[0] for spec in specs)
    print(f"{folder} has", ", ".join(f"{name} {versions[name]}" for name in names), flush=True)
    return python


def install(python: Path, *arguments: str, **variables: str) -> None:
    pins = python.parents[2] / "pins.txt"
    command = [UV, "pip", "install", "--quiet", "--upgrade", "--python", python, "-c", pins, *arguments]
    subprocess.run(command, env=os.environ | variables, check=True)


def install_rpy2(python: Path) -> None:
    """rpy2 is compiled against one R, so no cached build will do, and R's headers need R's own compiler."""
    compiler = output_of("R", "CMD", "config", "CC").strip()
    requirements = PYPROJECT["project"]["optional-dependencies"]["glmnet"]
    install(python, "--no-cache", *requirements, CC=compiler, RPY2_CFFI_MODE="API")
    # Otherwise an rpy2 that doesn't fit would only make the glmnet tests skip.
    starts_glmnet = "from artstat.statistics.lasso.fitting import check_backend; check_backend('glmnet')"
    subprocess.run([python, "-c", starts_glmnet], check=True)


def set_up(end: str) -> None:
    """Make the environment, and enter it."""
    folder, oldest = ENVIRONMENTS / end, end == "oldest"
    for name in NOT_INHERITED:
        os.environ.pop(name, None)
    conda_environment(ENVIRONMENTS / "uv", ["uv"])
    bound = f"={python_floor(PYPROJECT)}" if oldest else f"<{first_python_without_wheels()}.0a0"
    r_packages = r_floors(DESCRIPTION)
    r_specs = [f"{name}={floor}" if oldest and floor else name for name, floor in r_packages.items()]
    others = [name for name in FOR_VIGNETTES + FOR_LINKING_TO_R if name not in r_packages]
    python = python_for_r = python_environment(folder, [f"python{bound}", *r_specs, *others], oldest)
    # reticulate needs Python as a shared library, which the newest build may not have.
    if not any(folder.glob("lib/libpython3.*")):
        shared = solve([f"libpython{bound}"])["libpython"]
        specs = [f"python={shared}", f"libpython={shared}"]
        python_for_r = python_environment(ENVIRONMENTS / f"{end}-for-r", specs, oldest)

    os.environ.update(
        PATH=os.pathsep.join([str(python.parent), str(folder / "bin"), os.environ["PATH"]]),
        R_LIBS_USER=str(folder / "lib" / "R" / "library"),
        ARTSTAT_PYTHON=str(python_for_r),
        ARTSTAT_SKIP_LINTR="true",  # its rules differ from version to version
    )
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # every core has a test of its own
    install_rpy2(python)
    libraries = json.loads(output_of(UV, "pip", "list", "--quiet", "--format=json", "--python", python))
    print("From PyPI:", ", ".join(f"{found['name']} {found['version']}" for found in libraries), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("end", choices=["latest", "oldest"])
    parser.add_argument("command", nargs="*", help="after --, what to run there in place of all the tests")
    arguments = parser.parse_args()
    os.chdir(ROOT)
    try:
        set_up(arguments.end)
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error.stdout or ''}The set-up failed at: {shlex.join(map(str, error.cmd))}")
    tests = [["python", "-m", "pytest", "-q", "-n", "2", "--dist", "loadfile"], ["bash", ".ci/check_r"]]
    statuses = [subprocess.call(command) for command in ([arguments.command] if arguments.command else tests)]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
