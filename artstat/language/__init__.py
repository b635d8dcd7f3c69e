"""The design language: what a user writes, before it is compiled.

A design in Python and one in `.art` text both become a `Blueprint` (blueprint.py): declared variables
(variables.py) whose parameters are expressions (expressions.py). math.py, past.py, custom.py and learner.py
have the functions that build expressions. statements.py and reader.py read the text, and printer.py writes
it. formula.py parses model formulas, such as "y ~ arm * age".
"""
