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

_LINE = 64


@dataclass(frozen=True)
class Kernel:
    """It is compiled when first called, in whichever process that is."""

    text: str
    arguments: tuple[tuple[str, np.dtype | None], ...]
    """Each one's name, and its type if it is an array."""

    def __call__(self, **given: Any) -> int:
        """Of an array, it gets the address alone."""
        numbers = []
        for name, dtype in self.arguments:
            if dtype is not None and given[name].dtype != dtype:
                raise TypeError(f"{name} must be {dtype}, not {given[name].dtype}.")
            numbers.append(int(given[name]) if dtype is None else given[name].ctypes.data)
        return _loaded(self.text, tuple(dtype is not None for _, dtype in self.arguments))(*numbers)


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros that start where a line of the processor's cache does, which wide loads are quicker from."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + _LINE, dtype=np.uint8)
    start = -spare.ctypes.data % _LINE
    return spare[start : start + size].view(dtype).reshape(shape)


def _machine() -> Any:
    from llvmlite import binding

    triple, name, features = processor()
    reloc = "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default"
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(name, features, reloc=reloc, codemodel="jitdefault", jit=True)


def _compiled(text: str) -> bytes:
    from llvmlite import binding

    machine, module = _machine(), binding.parse_assembly(text, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = binding.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


@functools.lru_cache(maxsize=256)
def _loaded(text: str, are_arrays: tuple[bool, ...]) -> Any:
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
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address("kernel")
    kinds = (ctypes.c_void_p if is_array else ctypes.c_int64 for is_array in are_arrays)
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(address)
    function.keeps_alive = engine, code
    return function
