"""Whether machine code may be made here at all, and which of the processor's instructions it may use."""

import functools
import os
from typing import NamedTuple

from artstat.system.forks import lock_that_forks_wait_for

COMPILER = lock_that_forks_wait_for()
"""Held for every use of LLVM. It and numba have locks of their own, which a child could never take."""
_OFF = ("0", "false", "no", "off")


class Processor(NamedTuple):
    """In LLVM's words."""

    system: str
    name: str
    features: str


def can_compile() -> bool:
    """If not, every design and statistic takes its route through NumPy."""
    is_turned_off = os.environ.get("ARTSTAT_COMPILE", "").strip().lower() in _OFF
    return not is_turned_off and _system_allows_it()


@functools.cache
def _system_allows_it() -> bool:
    """A hardened system may forbid running code that was made in memory, and llvmlite may have no build."""
    with COMPILER:
        try:
            from llvmlite import binding

            binding.check_jit_execution()
        except (ImportError, OSError):
            return False
    return True


@functools.cache
def processor() -> Processor:
    with COMPILER:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        system = binding.get_process_triple()
        try:
            reported = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # a model's name alone may promise instructions that the system has turned off
            return Processor(system, "generic", "")
        return Processor(system, binding.get_host_cpu_name(), safe_features(system, reported))


def safe_features(system: str, reported: str) -> str:
    """Without Arm's scalable vectors, unless their base, sve, is itself reported.

    Linux on an Apple M4 may report sve2 alone, and a virtual machine may withhold what its model has. LLVM
    takes either for sve, whose instructions then kill the process.
    """
    features = [feature for feature in reported.split(",") if feature]
    if "+sve" in features:
        return reported
    others = [feature for feature in features if not feature[1:].startswith("sve")]
    is_arm = system.startswith(("aarch64", "arm64"))
    return ",".join([*others, "-sve", "-sve2"] if is_arm else others)
