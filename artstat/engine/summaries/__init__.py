"""Running summaries of the visible rows. Each file has one: its spelling, how it compiles, and its state."""

from artstat.engine.summaries import custom  # noqa: F401  (`artstat.past` imports the others)
