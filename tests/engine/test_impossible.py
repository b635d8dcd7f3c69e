"""A long log is checked many rows at once, with the verdict of a walk."""

import numpy as np
import pytest

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine import impossible
from artstat.engine.trace import Trace

GREEDY = art.parse(
    "y ~ Outcome(delay=2)\nsite ~ Covariate()\nx ~ Categorical([0, 1, 2], ucb(y, x, within=site))"
)


@pytest.mark.slow
def test_a_possible_log_needs_no_walk_and_any_impossible_row_is_still_found(monkeypatch):
    monkeypatch.setattr(impossible, "_NUMBERS_AT_ONCE", 50)
    given, graph = {"site": np.arange(60) % 2}, graph_of(GREEDY)
    log = art.simulate(GREEDY, lambda rows, rng: rng.integers(3, size=len(rows)), 60, covariates=given, rng=0)
    refused = 0
    for row in range(60):
        changed = read_log(log.assign(x=(log.x + (log.index == row)) % 3), graph.blueprint)
        walked = Trace.of(graph, changed, graph.rules.values()).log_probabilities()["x"] == -np.inf
        assert (
            list(impossible.impossible_rows(graph, changed).get("x", [])) == np.flatnonzero(walked).tolist()
        )
        refused += walked.any()
    assert refused > 40
    monkeypatch.delattr(Trace, "log_probabilities")
    assert not impossible.impossible_rows(graph, read_log(log, graph.blueprint))


def test_sums_round_as_they_do_in_the_copies():
    """Ten tenths, added one by one, are less than 1."""
    weights = "where(past.sum(y, within=site) >= 1, [1, 1, 0], [0, 1, 1])"
    design = art.parse(f"y ~ Outcome()\nsite ~ Covariate()\nx ~ Categorical([0, 1, 2], {weights})")
    log = {"y": [0.1] * 10 + [0.1, 0.5, 0.9, 0.2] * 5, "site": ["a"] * 30, "x": [1, 2] * 5 + [0, 1] * 10}
    with pytest.raises(art.DataError, match="row 11 has x = 0"):
        art.randomization_test("y ~ x", log, design)
