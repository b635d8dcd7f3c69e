"""The model frame: a formula on a log. Each file uses only those listed before it.

| File | Holds |
|---|---|
| `precision.py`, `copies.py` | How exactly numbers are known; the forms of the copies |
| `sizes.py`, `huge_values.py` | What is too large to compute |
| `arithmetic.py`, `factors.py` | What a factor's code means, and its values |
| `coding.py` | From factors to columns, with patsy's contrasts |
| `columns.py` | Reading the formula's columns from the log |
| `curves.py`, `survival.py`, `strata.py` | Survival curves, times and scores, and their strata |
| `response.py`, `terms.py` | The left side and the right side |
| `subset.py` | The rows that `subset=` keeps |
| `model.py` | The whole `Model` |
| `indicators.py`, `matrices.py` | Columns with no baseline level; each copy's matrix |
"""
