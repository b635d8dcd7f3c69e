"""A quick check that a log fits its design, which every test runs unasked.

`rows.py` gives the rows and their chances, `misfit.py` sums the scores of `level_scores.py` over them, and
`saddlepoint.py` judges each sum. `groupings.py` finds what the log's other columns say of groups and sorting.
"""
