"""What a study finds out about a design's learners.

`observing.py` decides what tells a learner's probabilities, from the trial runs of `trials.py`.
`places.py` finds whether a batch's rows are treated alike, and `fitting.py` checks that the objects
are like the policy that ran.
"""
