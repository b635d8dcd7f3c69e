"""How many copies a test, a check or an audit may be asked for."""

from artstat.errors import ArtError, whole_number
from artstat.system.memory import refuse_beyond_memory

MOST_COPIES = 10**9
"""Every copy's statistic is kept, and this many fill 8 GB."""


def checked_copies(n_resamples: object) -> int:
    copies = whole_number(n_resamples, "n_resamples")
    if copies > MOST_COPIES:
        raise ArtError(
            f"n_resamples can be at most {MOST_COPIES:,}, since every copy's statistic is kept in memory. "
            "Ask for fewer: 999,999 copies give a p-value to within 0.001."
        )
    # Each copy's statistic is a float, held once in its chunk and once when the chunks are joined.
    refuse_beyond_memory(16 * copies, f"{copies:,} copies", "Lower n_resamples.")
    return copies
