"""Policy objects that users bring: `art.learner`.

An object can be run from the first row, and no more: it can't be copied midway, nor asked what it might have
chosen. So a learner has two laws. `running.py` has the one that simulations and whole replays draw from, and
`observed.py` the one that stands for it along a log's own history, where it is like a `Logged` rule.
`objects.py` holds the objects of a walk, `calls.py` calls one, and `answers.py` reads what it returns.
"""

from artstat.engine.learners import objects, running  # noqa: F401  (they enter themselves in the tables)
