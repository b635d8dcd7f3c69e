"""Designs that don't say what their authors meant, and outcomes that don't suit a design."""

import warnings

import numpy as np
import pytest

import artstat as art
from artstat.engine.samplers import choice as sampler

HEAD = "y ~ Outcome()\nsite ~ Covariate()\nage ~ Covariate()\nz ~ Categorical([1, 2, 5])\n"


def with_weights(weights, names=""):
    return art.parse(f'{HEAD}{names}\narm ~ Categorical(["A", "B"], weights={weights})')


@pytest.mark.parametrize(
    ("names", "summed", "column"),
    [
        ("now = t", "y * (t >= now - 50)", "t"),
        ("now = t", "y * 0.9 ** now", "t"),
        ("cutoff = maximum(t - 50, 0)", "where(t >= cutoff, y, 0)", "t"),
        ("half = t / 2\nrecent = t > half", "y * recent", "t"),
        ("start = t - n / 10", "y * (start < t)", "t"),
        ("shrunk = 0.9 ** t", "y * (shrunk * 0.9 ** -t)", "t"),
        ("day = t % 7", "y * (t % 7 == day)", "t"),
        ("here = site", "y * (site == here)", "site"),
        ('north = site == "north"', 'y * (north == (site == "north"))', "site"),
        ("mine = age", "y * exp(-abs(age - mine))", "age"),
        ("oldest = age + 5", "y * (age <= oldest)", "age"),
        ("lower = z - 1", "y * (z > lower)", "z"),
    ],
)
def test_a_name_that_means_the_earlier_row_warns(names, summed, column):
    with pytest.warns(art.ArtWarning, match=f"{column} is the earlier row's, also through the name"):
        design = with_weights(f"1 + past.sum({summed}, by=arm)", names)
    with pytest.warns(art.ArtWarning, match="earlier row's"):
        assert art.parse(str(design)) == design


def test_a_python_name_for_t_warns():
    with pytest.warns(art.ArtWarning, match="t is the earlier row's"), art.Design():
        y = art.Outcome("y")
        now = art.t
        art.Categorical("arm", ["A", "B"], 1 + art.past.sum(y * (art.t >= now - 50), by="arm"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("names", "weights"),
    [
        ("", "two_stage(y, by=arm)"),
        ("", 'linear_thompson("y ~ arm * age + I(age * age) + z:age + t", by=arm)'),
        ("", "1 + 0.99 ** t * past.sum(y / 0.99 ** t, by=arm)"),
        ("old = age > 50", "1 + where(old, past.sum(y * old, by=arm), past.sum(y * ~old, by=arm))"),
        ("now = t", "1 + past.sum(y * (t < 9), by=arm) / (1 + now)"),
        ("", "1 + past.sum(y * ((t >= 1000) * (t < 1003)) + ((t >= 1003) - (t >= 1000)), by=arm)"),
        ("", "1 + past.sum(y * (age / (1 + age)) * (t - 50 * floor(t / 50)) * (y == y), by=arm)"),
        ("", '1 + past.sum(y * ((site == "north") + (site == "south")), by=arm)'),
    ],
)
def test_a_summary_that_means_what_it_says_does_not(names, weights):
    art.parse(str(with_weights(weights, names)))


@pytest.mark.parametrize(
    "line",
    [
        'arm ~ Categorical(["A", "B" "C"])',
        'arm ~ Categorical(["A",\n  "B"  # the second\n  \'C\'])',
        'arm ~ Categorical(["A""B", "C"])',
        'arm ~ Categorical(["A", """B""" r"C"])',
        'arm ~ Categorical(["A", "B"], {"A": 1, "" "B": 2})',
        'arm ~ Bernoulli(0.2 + 0.5 * isin(site, ["north" "south"]))',
        'arm ~ Bernoulli(0.5)\ntargets = ["a" "rm"]',
        """arm ~ Categorical([0, 1], linear_thompson("y ~ arm + C(site, levels=['a', 'b' 'c'])", by=arm))""",
    ],
)
def test_a_missing_comma_between_texts_is_refused(line):
    with pytest.raises(art.DesignError, match="Put a comma between"):
        art.parse(HEAD + line)


def test_quotes_inside_a_text_are_no_second_text():
    design = art.parse(r'''arm ~ Categorical(["'a' 'b'", """c""", "d\" \"e", ""])  # "f" "g"''')
    assert set(art.simulate(design, None, 99, rng=0).arm) == {"'a' 'b'", "c", 'd" "e', ""}


COUNTING = [
    "thompson(y, by=arm)",
    "thompson(y, by=arm, floor=0.1, draws=100)",
    "play_the_winner(y, by=arm)",
    "exploration_sampling(y, by=arm)",
    "best(Beta(1 + past.sum(y, by=arm), 1 + past.sum(1 - y, by=arm)))",
]
NAMED = "counts 'y' as successes and failures, so it must be 0 or 1"


def counting(weights, head=""):
    return art.parse(str(art.parse(f'y ~ Outcome()\n{head}\narm ~ Categorical(["A", "B"], {weights})')))


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize("weights", COUNTING)
@pytest.mark.parametrize("coding", [(1, 2), (-9, 1), (0, 100)])
def test_a_miscoded_outcome_is_named(weights, coding):
    design = counting(weights)
    log = {"arm": list("ABAAAABAAB"), "y": np.take(coding, [0, 0, 1, 0, 1] * 2)}

    def response(rows, rng):
        return rng.choice(coding, len(rows))

    for call in (
        lambda: art.randomization_test("y ~ arm", log, design, rng=0),
        lambda: art.power("y ~ arm", design, response, 30, n_experiments=80, rng=0),
    ):
        with pytest.raises(art.ArtError, match=rf"{NAMED}.*, but row \d+ has ({coding[0]}|{coding[1]})\."):
            call()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_miscoded_outcome_that_only_a_copy_trips_over(compiled, monkeypatch):
    monkeypatch.setattr(sampler, "_WORTH_COMPILING", 0 if compiled else np.inf)
    log = {"arm": list("AB" * 10), "y": [0, 0, 2, 2, *[0] * 16]}
    with warnings.catch_warnings(action="ignore"), pytest.raises(art.ArtError, match=f"{NAMED}.*row 3 has 2"):
        art.randomization_test("y ~ arm", log, counting(COUNTING[0]), n_resamples=99, rng=0)


def test_a_miscoded_outcome_that_nothing_trips_over_is_refused():
    design = counting("thompson(y, by=arm, prior=[50, 50])")
    with pytest.warns(art.ArtWarning, match="10 of the 10 simulated rows have 'y' outside 0 to 1"):
        log = art.simulate(design, lambda rows, rng: 2 + rows.t % 2, 10, rng=0)
    with pytest.raises(art.DataError, match=NAMED):
        art.randomization_test("y ~ arm", log, design)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "weights",
    [
        'thompson(y, by=arm, family="normal")',
        "softmax(past.count(y, by=arm) - past.sum(y, by=arm))",
        "prob_best(Beta(1 + past.sum(y, by=arm), 1 + 5 * past.count(y, by=arm) - past.sum(y, by=arm)))",
        "prob_best(Beta(1 + past.sum(y - 1, by=arm), 1 + past.sum(5 - y, by=arm)))",
    ],
)
def test_rules_for_other_scales_take_them(weights):
    log = art.simulate(counting(weights), lambda rows, rng: rng.integers(1, 6, len(rows)), 8, rng=0)
    assert art.randomization_test("y ~ arm", log, counting(weights)).exact
