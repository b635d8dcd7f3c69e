"""A test with planned looks, which may stop early. docs/method/stopping.md gives the method.

| File | Holds |
|---|---|
| `stopping.py` | `sequential_test` |
| `looks.py`, `look_points.py`, `spending.py` | When the test looks, and how much error it may spend by then |
| `cuts.py`, `follow_up.py` | Which looks a log has reached, and the log as it stood at each |
| `procedure.py` | `Sequential`, which takes the looks that a log has reached |
| `refusals.py`, `quotas.py` | What can't be tested sequentially, and which looks may fall inside a batch |
| `scoring.py` | Scoring one set of copies at every look |
| `removal.py` | Deciding at each look, by removing the most extreme assignments |
| `simulated.py` | The same decision for a power study, without the looks and copies that can't change it |
| `leader.py` | Which level is ahead |
| `notes.py`, `result.py` | The cautions and notes, and the result |
"""
