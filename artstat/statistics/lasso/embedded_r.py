"""An R inside this process, through rpy2, usable from any thread."""

import functools
import importlib
import locale
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from artstat.errors import BackendError
from artstat.statistics.lasso.r_installation import fitting_rpy2, r_version
from artstat.system.cautions import silencing
from artstat.system.forks import lock_that_forks_wait_for

# R reads these to find its own files for as long as it runs.
_NEEDED_BY_R = {"R_HOME", "R_ARCH", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR"}
if os.name == "nt":  # on Windows it also finds its libraries by PATH
    _NEEDED_BY_R.add("PATH")

# R has one interpreter, which is not thread-safe, and which a child must not inherit in the middle of a fit.
_one_at_a_time = lock_that_forks_wait_for()


def evaluate_function(source: str) -> Callable[..., list[float]]:
    """Return the R function that `source` defines. It takes and gives plain lists."""
    with _one_at_a_time:
        return _evaluate_function(source)


@functools.cache
def _evaluate_function(source: str) -> Callable[..., list[float]]:
    r = _start_r()
    # An error comes back as text, or rpy2 would print it as well as raise it.
    function = r.evalr(
        f"local({{ f <- {source}\n function(...) tryCatch(f(...), error = conditionMessage) }})"
    )

    def call_in_r(arguments: tuple[Any, ...]) -> list[Any]:
        vectors = [_as_r_vector(r, argument) for argument in arguments]
        return list(function(*vectors))

    def call(*arguments: Any) -> list[float]:
        with _one_at_a_time:  # Held until R's objects are released, too.
            result = call_in_r(arguments)
        if result and isinstance(result[0], str):
            raise RuntimeError(result[0])
        return result

    return call


def _as_r_vector(r: Any, value: Any) -> Any:
    if isinstance(value, str):
        return r.StrSexpVector([value])
    if isinstance(value, list):
        return r.FloatSexpVector(value)
    return r.FloatSexpVector([value])


def _start_r() -> Any:
    """Return rpy2's low-level interface, which unlike `robjects` keeps no conversion rules per thread."""
    version = r_version()
    if version is None:
        raise BackendError(
            "The glmnet back end needs R, which is not in R_HOME or, if that is unset, on the PATH. "
            "Install it from https://cran.r-project.org (Debian, Ubuntu: "
            "`apt-get install r-base-dev r-cran-glmnet`), or use backend='native'."
        )
    try:
        with _process_settings_kept():
            r = importlib.import_module("rpy2.rinterface")
            with silencing(UserWarning):  # about the main thread, and the variables that R sets
                r.initr()
    except Exception as error:  # A misfit shows as ImportError, OSError or one of cffi's errors.
        raise BackendError(
            f"The glmnet back end needs an rpy2 that fits R {version[0]}.{version[1]} "
            f"({type(error).__name__}: {error}). Install one with "
            f'`pip install --force-reinstall --no-cache-dir "{fitting_rpy2(version)}"`, '
            "or use backend='native'."
        ) from error
    return r


@contextmanager
def _process_settings_kept() -> Iterator[None]:
    """R starts as if the process were its own, and sets the environment, the locale and Ctrl-C's handler.

    Its library path would even make worker processes load the system's libpython in place of their own.
    """
    environment = dict(os.environ)
    handler = signal.getsignal(signal.SIGINT)
    locale_settings = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        _restore_environment(environment)
        locale.setlocale(locale.LC_ALL, locale_settings)
        # Off the main thread, rpy2 can't have changed it. None is a handler that Python didn't install.
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _restore_environment(environment: dict[str, str]) -> None:
    """Put the environment back as it was, but for the variables that R goes on needing."""
    for name in os.environ.keys() - environment.keys() - _NEEDED_BY_R:
        del os.environ[name]
    if "R_PAPERSIZE_USER" not in environment:
        os.unsetenv("R_PAPERSIZE_USER")  # R itself may set this one, which `os.environ` doesn't see.
    for name in environment.keys() - _NEEDED_BY_R:
        if os.environ.get(name) != environment[name]:
            os.environ[name] = environment[name]
