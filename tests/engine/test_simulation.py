import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.brute_force import Variable, World
from tests.laws import assert_follows


@pytest.mark.slow
def test_simulated_logs_follow_the_design():
    variables = (
        Variable("z", True, (1, 2), (("past.sum(y, by={me})", "z"),)),
        Variable(
            "x",
            False,
            (1, 1),
            (("3 * best(past.mean(y, by={me}))", "x"), ('3 * ({other} == "a") * {first}', "z")),
        ),
    )
    world = World(variables, 2, 1, (3, 1, 0), ("north",) * 3)
    design, law = art.parse(world.text()), {(log["z"], log["x"]): p for log, p in world.logs(["x", "z"], {})}
    logs = (
        art.simulate(
            design, lambda rows, rng: np.array(world.y)[rows.t], 3, covariates={"site": world.site}, rng=i
        )
        for i in range(600)
    )
    assert_follows([(tuple(log.z), tuple(log.x)) for log in logs], law)


def test_the_policy_reads_the_outcomes_of_its_own_assignments():
    design = art.parse(
        'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=where(t < 2, [t, 1 - t], best(past.mean(y, '
        "by=arm))))"
    )
    log = art.simulate(design, lambda rows, rng: rows.arm.map({"A": 1, "B": 2}), 5, rng=0)
    assert log.to_dict("list") == {"arm": list("BABBB"), "y": [2, 1, 2, 2, 2]}


@pytest.mark.parametrize(
    ("batch", "sizes"),
    [("size=4", [4, 4, 2]), ("sizes=[1, 6, 9]", [1, 6, 3]), ("fractions=[0.25, 0.75]", [2, 8])],
)
def test_batches(batch, sizes):
    log = art.simulate(art.parse(f"wave ~ Batch({batch})\nx ~ Bernoulli(0.5)"), None, 10)
    assert log.wave.value_counts(sort=False).to_dict() == dict(enumerate(sizes))


def test_several_outcomes_and_a_repeatable_seed():
    design = art.parse("a ~ Outcome()\nb ~ Outcome()\nx ~ Normal(past.mean(b), 1)")
    first, second = (
        art.simulate(design, lambda rows, rng: {"a": rows.t, "b": rng.normal(rows.x)}, 6, rng=1) for _ in "12"
    )
    pd.testing.assert_frame_equal(first, second)
    assert list(first.a) == list(range(6))


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lambda rows, rng: rng.random(), "size=len"),
        (lambda rows, rng: rows.arm, "numbers"),
        ("coin", "or a function"),
    ],
)
def test_a_bad_response(response, message):
    with pytest.raises(art.ArtError, match=message):
        art.simulate(art.example("thompson"), response, 100)
