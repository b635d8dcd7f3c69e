"""Levels are compared by their own order, and never by the alphabet."""

import re

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data.labels import with_labels

LEVELS = ["None", "Little", "Some", "A lot"]
COIN = art.parse('arm ~ Categorical(["A", "B"])')
RNG = np.random.default_rng(0)
CODES = RNG.choice([-1, 0, 2, 3], 80)
LOG = pd.DataFrame({"arm": RNG.choice(["A", "B"], 80), "place": np.where(CODES < 0, np.nan, CODES)})
ORDERED = LOG.assign(y=pd.Categorical.from_codes(CODES, LEVELS, ordered=True))
LABELLED = with_labels(LOG.assign(y=LOG.place), {"y": dict(enumerate(LEVELS))})


def answers(outcome, log):
    study = (f"{outcome} ~ arm", log, COIN)
    test = art.randomization_test(*study, statistic="f", n_resamples=99, rng=0)
    return [art.effects(*study).tidy().estimate[0], test.statistic]


@pytest.mark.parametrize("log", [ORDERED, LABELLED])
@pytest.mark.parametrize(
    ("words", "numbers"),
    [('y >= "Some"', "place >= 2"), ('"Some" < y', "place > 2"), ('y <= "Little"', "place <= 1")],
)
def test_a_comparison_follows_the_levels(log, words, numbers):
    assert answers(f"I({words})", log) == answers(f"I({numbers})", log)


def test_the_advice_for_an_ordered_outcome_works():
    with pytest.raises(art.DataError, match="have an order, but no distances") as refusal:
        art.effects("y ~ arm", ORDERED, COIN)
    advised = re.search(r"I\(.*?\)", str(refusal.value))[0]
    assert answers(advised, ORDERED) == answers("I(place >= 2)", ORDERED)
    with pytest.raises(art.DataError, match="'some' is not one of the ordered levels"):
        answers('I(y >= "some")', ORDERED)


@pytest.mark.parametrize("words", [ORDERED.y.astype(object), ORDERED.y.cat.as_unordered()])
def test_plain_words_are_refused_with_advice_that_works(words):
    log = LOG.assign(y=words)
    with pytest.raises(art.DataError, match=r"no order\. Make the column an ordered factor"):
        answers('I(y >= "Some")', log)
    assert answers('I((y == "Some") | (y == "A lot"))', log) == answers("I(place >= 2)", log)


def test_dates_written_year_first_keep_their_order():
    log = LOG.assign(day=pd.date_range("2024-01-01", periods=80).astype(str), number=range(80))
    assert answers('I(day >= "2024-02-01")', log) == answers("I(number >= 31)", log)
