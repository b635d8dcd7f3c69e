"""What a study finds out about a design's learners.

`observing.py` decides what tells a learner's probabilities, from the trial runs of `trials.py`.
`fitting.py` checks that its objects are like the policy that ran.
"""
