"""Where a piece of a design was written, so that errors can point at it."""

import linecache
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from artstat.errors import DesignError
from artstat.stored import Stored
from artstat.system.cautions import user_frame

_SHOWN_AROUND_CARET = 60


@dataclass(frozen=True)
class Span(Stored):
    """Columns `start` to `stop` of one line of source."""

    line_number: int
    line: str
    start: int
    stop: int

    def caret(self) -> str:
        first = max(0, self.start - _SHOWN_AROUND_CARET)
        shown = self.line[first : self.start + 2 * _SHOWN_AROUND_CARET].replace("\t", " ").rstrip()
        width = max(1, min(self.stop - first, len(shown)) - (self.start - first))
        return f"line {self.line_number}:\n    {shown}\n    {' ' * (self.start - first)}{'^' * width}"


def pointing(message: str, span: Span | None) -> str:
    """The message, followed by its source line and a caret."""
    return message if span is None else f"{message}\n  {span.caret()}"


@contextmanager
def located(span: Span | None) -> Iterator[None]:
    """Give a caret to errors that have none yet."""
    try:
        yield
    except DesignError as error:
        if span is None or str(error).endswith("^"):
            raise
        raise DesignError(pointing(str(error), span)) from None


def user_span() -> Span | None:
    """The line of Python that is declaring a variable, where its source is at hand."""
    frame = user_frame()
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip() if frame else ""
    return Span(frame.f_lineno, line, 0, len(line)) if frame and line else None
