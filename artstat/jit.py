"""Compiling with numba, also where its cache is damaged or has nowhere to go."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any


class _OptionalCache:
    """A function's cache on disk, whose failures cost a compilation and nothing more."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        return self._attempt(self._cache.load_overload, arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._attempt(self._cache.save_overload, arguments)

    def _attempt(self, action: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        try:
            return action(*arguments)
        except Exception:  # a damaged pickle raises almost anything
            # An empty index mends the damage, and can't point to code that was never saved.
            with suppress(OSError):
                self._cache.flush()
            return None


def cached_jit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and caching on disk where a folder can be written.

    Use it as `@cached_jit` or `@cached_jit(error_model="numpy")`. Decorating imports numba, so
    import a module that uses it only when it is needed. numba notices edits to the function's own
    file only: after editing a compiled function that another file calls, touch that file too.
    """
    if function is None:
        return lambda decorated: cached_jit(decorated, **options)

    import numba

    options = {"nogil": True, **options}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # No writable folder, so each process compiles for itself.
        return numba.njit(**options)(function)
    if hasattr(compiled, "_cache"):  # numba has no public hook, and under NUMBA_DISABLE_JIT no cache
        compiled._cache = _OptionalCache(compiled._cache)
    return compiled
