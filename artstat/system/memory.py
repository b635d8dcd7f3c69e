"""Refusing work that surely can't fit in memory, before it starts. The system would kill the process."""

import contextlib
import math
import os

from artstat.errors import ArtError

_GIGABYTE = 10**9


def refuse_beyond_memory(least_bytes: float, what: str, fix: str) -> None:
    """Raise an error that names `what` and advises `fix`, if so many bytes can't be had.

    `least_bytes` must be no more than the work needs, so that nothing is refused which could have run.
    """
    limit = _most_bytes()
    if least_bytes > limit:
        raise ArtError(
            f"{what} would need over {least_bytes / _GIGABYTE:,.1f} GB of memory, and this process can have "
            f"{limit / _GIGABYTE:,.1f} GB. {fix}"
        )


def _most_bytes() -> float:
    """The machine's memory, or the process's own limit. Windows tells neither, and raises MemoryError."""
    limits = [math.inf]
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        of_machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append(of_machine)
        of_process, _ = resource.getrlimit(resource.RLIMIT_AS)
        limits.append(of_process)
    return min(limit for limit in limits if limit > 0)  # -1 stands for none
