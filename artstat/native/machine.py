"""Whether machine code may be made here at all, and which of the processor's instructions it may use."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from artstat.system.forks import lock_that_forks_wait_for

COMPILER = lock_that_forks_wait_for()
"""Held for every use of LLVM. It and numba have locks of their own, which a child could never take."""
_OFF = ("0", "false", "no", "off")
"""The values of ARTSTAT_COMPILE that turn compiling off."""
_IS_OFTEN_REPEATED = ContextVar("is_often_repeated", default=False)


class Processor(NamedTuple):
    """The processor, in LLVM's words."""

    system: str
    """The target triple, such as "x86_64-unknown-linux-gnu"."""
    name: str
    features: str
    """A list such as "+avx2,-avx512f"."""


def can_compile() -> bool:
    """Whether machine code may be made. If not, every design and statistic takes its route through NumPy."""
    is_turned_off = os.environ.get("ARTSTAT_COMPILE", "").strip().lower() in _OFF
    return not is_turned_off and _system_allows_it()


@contextmanager
def often_repeated(is_so: bool) -> Iterator[None]:
    """Say whether the work inside is done so often that even its small parts repay loading compiled code."""
    token = _IS_OFTEN_REPEATED.set(is_so)
    try:
        yield
    finally:
        _IS_OFTEN_REPEATED.reset(token)


def is_often_repeated() -> bool:
    """It may choose only between ways that agree to rounding."""
    return _IS_OFTEN_REPEATED.get()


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
    """This machine's processor, with only the features that are safe to use."""
    with COMPILER:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        system = binding.get_process_triple()
        try:
            reported = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # a model's name alone may promise instructions that the system has turned off
            return Processor(system, "generic", "")
        name = binding.get_host_cpu_name()
        return Processor(system, name, safe_features(system, reported))


def doubles_in_a_register() -> int:
    """8 with AVX-512, and 4 with AVX2. Narrower registers are taken in pairs."""
    return 8 if "+avx512f" in processor().features else 4


def safe_features(system: str, reported: str) -> str:
    """The reported features without Arm's scalable vectors, unless their base, sve, is itself reported.

    Linux on an Apple M4 may report sve2 alone, and a virtual machine may withhold what its model has. LLVM
    takes either for sve, whose instructions then kill the process.
    """
    features = [feature for feature in reported.split(",") if feature]
    if "+sve" in features:
        return reported
    safe = [feature for feature in features if not feature.startswith(("+sve", "-sve"))]
    if system.startswith(("aarch64", "arm64")):
        safe += ["-sve", "-sve2"]
    return ",".join(safe)
