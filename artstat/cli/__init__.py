"""The `artstat` command."""

from artstat.cli.program import main

__all__ = ["main"]
