"""One HTML file that holds a whole analysis."""

from artstat.reporting.writing import report

__all__ = ["report"]
