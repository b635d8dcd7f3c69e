"""Where a piece of a design was written, so that errors can point at it."""

import linecache
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from artstat.errors import DesignError
from artstat.stored import Stored
from artstat.system.cautions import user_frame

# A line may be as long as the whole design, so only the characters near the span's start are shown.
_SHOWN_BEFORE = 60
_SHOWN_AFTER = 120


@dataclass(frozen=True)
class Span(Stored):
    """Columns `start` to `stop` of one line of source."""

    line_number: int
    line: str
    start: int
    stop: int

    def underlined(self) -> str:
        """Return the line's number and its text, with carets under the span."""
        first_column = max(0, self.start - _SHOWN_BEFORE)
        excerpt = self.line[first_column : self.start + _SHOWN_AFTER]
        excerpt = excerpt.replace("\t", " ").rstrip()
        start = self.start - first_column
        stop = min(self.stop - first_column, len(excerpt))
        indent = " " * start
        carets = "^" * max(1, stop - start)
        return f"line {self.line_number}:\n    {excerpt}\n    {indent}{carets}"


def pointing(message: str, span: Span | None) -> str:
    """Return the message, followed by the underlined source if that is known."""
    if span is None:
        return message
    return f"{message}\n  {span.underlined()}"


def error_at(message: str, span: Span | None, kind: type[DesignError] = DesignError) -> DesignError:
    """Return an error that points at `span`."""
    error = kind(pointing(message, span))
    error.span = span
    return error


@contextmanager
def located(span: Span | None) -> Iterator[None]:
    """Point this block's errors at `span`, unless they already point somewhere."""
    try:
        yield
    except DesignError as error:
        if span is None or error.span is not None:
            raise
        raise error_at(str(error), span) from None


def user_span() -> Span | None:
    """Return the line of Python that is declaring a variable, or None if its source is not at hand."""
    frame = user_frame()
    if frame is None:
        return None
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()
    if not line:
        return None
    return Span(frame.f_lineno, line, 0, len(line))
