"""Exact tests, families of tests and confidence sets, with their results.

| File | Holds |
|---|---|
| `randomization.py` | `randomization_test`: one test of a whole log |
| `options.py`, `hypothesis.py` | How a test is run, and what it is about |
| `schemes/` | The ways to find a null distribution: listed, sampled, weighted and stagewise |
| `job.py`, `progress.py` | Drawing and scoring copies, and saying how far that has come |
| `null.py`, `best_rank.py` | The null distribution of one statistic, and of several that are combined |
| `result.py` | A test's result, and the cautions about its weights |
| `stagewise/` | A log's stages, and combining their p-values |
| `variance_shares.py` | Each stage's share of the variance. `estimation/` weighs rows in the same way |
| `families.py`, `family_*.py`, `corrections.py` | Several tests, with adjusted p-values |
| `intervals/` | `confidence_interval`, which inverts the test |
| `sequential/` | `sequential_test`, which may stop at planned looks |
"""
