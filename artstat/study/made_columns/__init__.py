"""Finding the columns that were made from a target, though an analysis holds them fixed.

`column.py` reads a column, and `draws.py` gives the law of each of the target's draws. `balance.py` bounds
the chance that a fixed column would follow the draws so closely. `probabilities.py` compares a column with
the design's probabilities, and `search.py` puts these together.
"""
