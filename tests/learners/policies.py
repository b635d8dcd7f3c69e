"""Small policy objects, and the designs that hold them."""

import numpy as np

import artstat as art

ARMS = ["A", "B"]
DECLARED_URN = 'y ~ Outcome({})\narm ~ Categorical(["A", "B"], 1 + past.sum(y, by=arm))'


class Urn:
    """It gives weights, which owe nothing to its seed."""

    def __init__(self, rng):
        self.rng = rng
        self.balls = np.ones(2)

    def choose(self, rows):
        return np.tile(self.balls, (len(rows), 1))

    def update(self, rows):
        np.add.at(self.balls, 1 * (rows["arm"].to_numpy() == "B"), rows["y"].to_numpy())


class DrawingUrn(Urn):
    def choose(self, rows):
        return self.rng.choice(ARMS, len(rows), p=self.balls / self.balls.sum())


def design_of(make, batch=None, current=(), n=None, **outcome):
    with art.Design(n=n) as design:
        if batch:
            art.Batch("wave", size=batch)
        if current:
            art.Covariate("x")
        art.Outcome("y", **outcome)
        art.Categorical("arm", ARMS, art.learner(make, outcomes=["y"], current=current))
    return design


def declared_urn(batch=None, outcome=""):
    return art.parse(f"wave ~ Batch(size={batch})\n" * bool(batch) + DECLARED_URN.format(outcome))


def urn_log(n=200, batch=50, means=(0.3, 0.6), seed=1):
    log = art.simulate(declared_urn(batch), art.responses.bernoulli(list(means)), n, rng=seed)
    return log.assign(x=np.arange(n) % 3)
