"""Only instructions that the processor surely has, and only wheels that exist."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from artstat.native.machine import safe_features

ARM = "aarch64-unknown-linux-gnu"


def turned_on(features):
    return [feature for feature in features.split(",") if feature.startswith("+")]


@pytest.mark.parametrize("reported", ["+neon,+sve2", "+neon,-sve,+sve2,+sve2-aes", "+neon"])
def test_scalable_vectors_are_off_unless_their_base_is_reported(reported):
    features = safe_features(ARM, reported)
    assert turned_on(features) == ["+neon"] and "-sve" in features.split(",")


def test_other_features_stay():
    assert safe_features(ARM, "+neon,+sve,+sve2") == "+neon,+sve,+sve2"
    assert safe_features("x86_64-unknown-linux-gnu", "+avx2,-avx512f") == "+avx2,-avx512f"


MISREPORTING = """
import sys
from llvmlite import binding
reported = binding.get_host_cpu_features()
reported.update(sve=False, sve2=True)
binding.get_host_cpu_features = lambda: reported

from numba.core.registry import cpu_target
if sys.argv[1] == "used before":
    cpu_target.target_context.codegen()
from artstat.native import jit, machine
is_used = jit.can_use_numba()
_, _, numbas_features = cpu_target.target_context.codegen().magic_tuple()
print(is_used, "+sve2" in machine.processor().features + numbas_features)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("numba", "printed"), [("unused", "True False"), ("used before", "False True")])
def test_numba_gets_the_safe_features_or_is_not_used(numba, printed):
    done = subprocess.run([sys.executable, "-c", MISREPORTING, numba], capture_output=True, text=True)
    assert done.stdout.strip() == printed, done.stderr


@pytest.mark.parametrize(
    ("system", "machine", "python", "allowed"),
    [
        ("darwin", "x86_64", "3.13", {"numba": ["0.62.1"], "llvmlite": ["0.45.1"]}),
        ("darwin", "x86_64", "3.14", {}),
        ("darwin", "arm64", "3.14", {"numba": ["0.62.1", "0.63.0"], "llvmlite": ["0.45.1", "0.46.0"]}),
        ("linux", "x86_64", "3.11", {"numba": ["0.62.1", "0.63.0"], "llvmlite": ["0.45.1", "0.46.0"]}),
    ],
)
def test_an_intel_mac_gets_the_last_versions_that_have_wheels(system, machine, python, allowed):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    versions = {"numba": ["0.62.1", "0.63.0"], "llvmlite": ["0.45.1", "0.46.0"]}
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    found = {
        needed.name: list(needed.specifier.filter(versions[needed.name]))
        for needed in map(Requirement, project["project"]["dependencies"])
        if needed.name in versions and needed.marker.evaluate(platform)
    }
    assert found == allowed
