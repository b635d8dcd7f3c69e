"""A log, read once and checked once. Tests, estimates, the audit and the report all start here.

`reading.py` makes a `Study` and puts a `Question` to it, running the files of `checks/` as it goes.
"""
