"""A logged probability that rounding took just past 0 or 1 is read."""

import pytest

import artstat as art

DESIGN = art.parse('arm ~ Categorical(["A", "B"], weights=Logged({"A": "pA", "B": "pB"}))')


def test_rounding_past_the_ends_is_read():
    log = {"arm": ["A", "B", "A"], "pA": [1.0000001, -5.6e-17, 0.5], "pB": [-1e-7, 1, 0.5]}
    assert art.propensities(log, DESIGN)["A"].tolist() == [1, 0, 0.5]


@pytest.mark.parametrize("probability", [1.01, -0.01])
def test_more_than_rounding_is_refused(probability):
    with pytest.raises(art.DataError, match="from 0 to 1"):
        art.propensities({"arm": ["A"], "pA": [1], "pB": [probability]}, DESIGN)
