"""Compiling with numba, also where its cache has nowhere to go."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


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
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No writable folder, so each process compiles for itself.
        return numba.njit(**options)(function)
