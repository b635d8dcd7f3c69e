"""Compiling a program for this processor, and calling it."""

from __future__ import annotations

import ctypes
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.errors import BackendError
from artstat.native import cache
from artstat.native.machine import COMPILER, can_compile, processor

ENTRY_POINT = "kernel"
"""The name of the function that a kernel's text defines."""
_CACHE_LINE_BYTES = 64  # on most processors, and the size of the widest load on x86


@dataclass(frozen=True)
class Kernel:
    """A finished program. It is compiled when it is first called, in whichever process that is."""

    text: str
    arguments: tuple[tuple[str, np.dtype | None], ...]
    """Each one's name, and its type if it is an array."""

    def __call__(self, **given: Any) -> int:
        """It gets only an array's address, so the caller answers for the array's size and layout."""
        numbers = []
        for name, dtype in self.arguments:
            argument = given[name]
            if dtype is None:
                numbers.append(int(argument))
            elif argument.dtype == dtype:
                numbers.append(argument.ctypes.data)
            else:
                raise TypeError(f"{name} must be {dtype}, not {argument.dtype}.")
        are_arrays = tuple(dtype is not None for _, dtype in self.arguments)
        function = _loaded(self.text, are_arrays)
        return function(*numbers)


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros that start where a line of the processor's cache does, which wide loads are quicker from."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    padded = np.zeros(n_bytes + _CACHE_LINE_BYTES, dtype=np.uint8)
    start = -padded.ctypes.data % _CACHE_LINE_BYTES
    return padded[start : start + n_bytes].view(dtype).reshape(shape)


def _relocation_model(system: str) -> str:
    """The model that numba also uses for code in memory: static on x86, position-independent on PowerPC."""
    if system.startswith("x86"):
        return "static"
    if system.startswith("p"):
        return "pic"
    return "default"


def _target_machine() -> Any:
    from llvmlite import binding

    system, name, features = processor()
    target = binding.Target.from_triple(system)
    return target.create_target_machine(
        name, features, reloc=_relocation_model(system), codemodel="jitdefault", jit=True
    )


def _compiled(text: str) -> bytes:
    """The object code of a program's text."""
    from llvmlite import binding

    machine = _target_machine()
    module = binding.parse_assembly(text, binding.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()

    # A program is written in vectors already, so LLVM needn't spend time on making any.
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = False
    options.slp_vectorization = False
    options.loop_unrolling = False
    builder = binding.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


@functools.lru_cache(maxsize=256)
def _loaded(text: str, are_arrays: tuple[bool, ...]) -> Any:
    """The program as a function that Python can call, from the cache on disk if it is there."""
    if not can_compile():  # the process that planned the job could
        raise BackendError(
            "A worker can't run compiled code, though the main program can. Set ARTSTAT_COMPILE=0 for all of "
            "them, before they start."
        )
    with COMPILER:
        import llvmlite
        from llvmlite import binding

        key = "\n".join([llvmlite.__version__, str(binding.llvm_version_info), *processor(), text])
        code = cache.kept(key, lambda: _compiled(text))
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address(ENTRY_POINT)

    argument_types = [ctypes.c_void_p if is_array else ctypes.c_int64 for is_array in are_arrays]
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, *argument_types)
    function: Any = signature(address)
    function.keeps_alive = (engine, code)  # the address is good only while they last
    return function
