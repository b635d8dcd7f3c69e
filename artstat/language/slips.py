"""Text that doesn't mean what it seems to. New text is refused, and stored text keeps its meaning."""

from contextlib import AbstractContextManager
from contextvars import ContextVar

from artstat.errors import ArtError
from artstat.system.cautions import warn
from artstat.system.settings import set_within

_is_new = ContextVar("text_is_new", default=False)


def reading_new_text() -> AbstractContextManager[None]:
    """Refuse each slip in the designs and formulas that this block reads."""
    return set_within(_is_new, True)


def report_slip(message: str, error: type[ArtError]) -> None:
    """Raise `error` in new text. Stored text may have assigned people already, so it runs with a warning."""
    if _is_new.get():
        raise error(message)
    warn(message)
