"""A quick check that a log fits its design, which every test and estimate runs unasked.

`fitting.py` runs its parts, each of which may find a `Misfit`:

| File | Looks for |
|---|---|
| `reversal.py` | A log that is newest first |
| `groupings.py` | Groups that share their level, and repeated tasks |
| `clusters.py`, with `likeness.py` | Those of the groups whose outcomes are alike |
| `combinations.py` | Levels that go with another variable's, or with some stretch of the log |
| `shares.py` | Wrong shares, and a wrong exploration floor |
| `sequence.py`, with `sorting.py` | Runs of one level, and levels that are more even than chance |

They read `totals.py`, which sums over every row, `rows.py`, which has a sample of rows with their chances,
and `columns.py`. `tails.py` judges each sum.
"""
