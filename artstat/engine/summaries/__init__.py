"""Running summaries of the visible rows.

Each `past.*` function's file has its spelling, how it compiles, and its state. `base.py` has what the states
share, and `history.py` holds those of a whole plan. `visible.py` finds a summary along the observed history
without a walk.
"""

from artstat.engine.summaries import custom  # noqa: F401  (`artstat.past` imports the others)
