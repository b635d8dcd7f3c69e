"""The audit: a close check of a log against its design, by redrawing each row given the rows before it.

`auditing.py` runs it, `redrawing.py` makes one pass over a variable's rows, which feeds the sums of
`residuals.py` and `propensity.py`, and `result.py` reports it.
`summing.py` and `joint_draws.py` have the inner loops.
"""
