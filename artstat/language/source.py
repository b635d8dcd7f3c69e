"""Where a piece of a design was written, so that errors can point at it."""

import linecache
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from artstat.errors import ArtWarning, DesignError

_SHOWN_AROUND_CARET = 60


@dataclass(frozen=True)
class Span:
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


def user_frame() -> FrameType | None:
    """The innermost frame of the program that called artstat."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "artstat":
        frame = frame.f_back
    return frame


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, user, level = sys._getframe(), user_frame(), 1
    while frame is not user and frame.f_back is not None:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ArtWarning, stacklevel=level)


def user_span() -> Span | None:
    """The line of Python that is declaring a variable, where its source is at hand."""
    frame = user_frame()
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip() if frame else ""
    return Span(frame.f_lineno, line, 0, len(line)) if frame and line else None
