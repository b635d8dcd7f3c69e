"""Compiling with numba, under the rules of all machine code: one switch, safe features, and a digest."""

import functools
import hashlib
import importlib
import inspect
import pickle
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from artstat.native import cache
from artstat.native.machine import COMPILER, can_compile, processor, safe_features


def can_use_numba() -> bool:
    """Whether numba may be used. Ask before importing a module that has compiled functions."""
    return can_compile() and _numba_is_safe()


@functools.cache
def _numba_is_safe() -> bool:
    """Whether numba loads and keeps to the safe features. It is told to, unless the user has set its own."""
    with COMPILER:
        try:
            from numba.core import codegen, registry

            config: Any = importlib.import_module("numba.core.config")  # its names are made as it loads
        except ImportError:  # as when NumPy is newer than numba knows
            return False
        if config.DISABLE_JIT:
            return False
        system = processor().system
        if config.CPU_FEATURES is None:
            reported = codegen.get_host_cpu_features()
            safe = safe_features(system, reported)
            if safe != reported:
                config.CPU_FEATURES = safe
        # numba fixes its features when it is first used, which the user's own code may have done already.
        _, _, in_use = registry.cpu_target.target_context.codegen().magic_tuple()
        return _turned_on(in_use) == _turned_on(safe_features(system, in_use))


def _turned_on(features: str) -> set[str]:
    return {feature for feature in features.split(",") if feature.startswith("+")}


def _type_key(argument: Any) -> object:
    """All that decides an argument's type in numba, which itself takes far longer to work that out."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    if isinstance(argument, tuple):
        return type(argument), *map(_type_key, argument)
    return type(argument)


class Compiled:
    """A function that numba compiles for each kind of arguments. It runs without the GIL.

    `helpers` are the other modules whose code it calls, so that an edit to one makes it compile again.
    """

    def __init__(
        self, function: Callable[..., Any], helpers: Sequence[ModuleType] = (), **options: Any
    ) -> None:
        import numba

        self._function = function
        self._helpers = helpers
        self._dispatcher: Any = numba.njit(nogil=True, **options)(function)
        self._by_types: dict[object, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = _type_key(arguments)
        if key not in self._by_types:
            with COMPILER:
                self._by_types[key] = self._loaded(arguments)
        return self._by_types[key](*arguments)

    def _loaded(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """The machine code for these arguments' types, through artstat's cache.

        numba's own cache has no digest, and would run a damaged file.
        """
        import numba
        from numba.core import compiler, serialize

        types = tuple(map(numba.typeof, arguments))

        def compile_and_serialize() -> bytes:
            self._dispatcher.compile(types)
            return serialize.dumps(self._dispatcher.overloads[types]._reduce())

        serialized = cache.kept(self._cache_key(types), compile_and_serialize)
        was_read_from_disk = types not in self._dispatcher.overloads
        if was_read_from_disk:
            context = self._dispatcher.targetctx
            context.refresh()
            rebuilt = compiler.CompileResult._rebuild(context, *pickle.loads(serialized))
            self._dispatcher.add_overload(rebuilt)
        return self._dispatcher.overloads[types].entry_point

    def _cache_key(self, types: tuple[Any, ...]) -> str:
        """All that the machine code depends on."""
        import llvmlite
        import numba

        modules = [sys.modules[self._function.__module__], *self._helpers]
        source = "".join(map(inspect.getsource, modules))
        parts = [
            self._function.__qualname__,
            hashlib.sha256(source.encode()).hexdigest(),
            repr(types),
            repr(self._dispatcher.targetctx.codegen().magic_tuple()),
            sys.version,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
        ]
        return "\n".join(parts)
