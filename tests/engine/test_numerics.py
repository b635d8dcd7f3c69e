"""The engine's arithmetic against closed forms and exact fractions. See tests/laws.py for false alarms."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import artstat as art
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.rules import LAWS
from artstat.engine.laws.quota.complete import CompleteRandomization
from artstat.engine.laws.quota.counts import draw_subsample
from artstat.engine.walk import Walk
from tests.laws import assert_follows, prepared

SHAPES = st.floats(-1, 8).map(lambda exponent: 10**exponent)
OFFSETS = st.sampled_from([0, 2020, 1e6, 1.7e9])


def log_density(kind, values, x):
    return LAWS[kind].log_density(x, *values)


@given(SHAPES, SHAPES, OFFSETS, st.floats(0.001, 0.999))
def test_log_densities(a, b, offset, share):
    x = min(special.betaincinv(a, b, share), 1 - 1e-12)
    # The terms of a shape of 1e8 cancel to 1e-6. SciPy's pdf, unlike its logpdf, avoids them.
    assert log_density("Beta", [a, b], x) == pytest.approx(math.log(stats.beta.pdf(x, a, b)), abs=2e-6)
    x = offset + a * special.ndtri(share)
    assert log_density("Normal", [offset, a], x) == pytest.approx(stats.norm.logpdf(x, offset, a), abs=1e-9)
    assert log_density("Uniform", [-a, b], share * b) == pytest.approx(-math.log(a + b))
    assert log_density("Uniform", [-a, b], b / share) == -np.inf


@given(st.lists(st.floats(-800, 800), min_size=2, max_size=9), OFFSETS)
def test_softmax(values, offset):
    v = np.array(values) + offset
    expected = [1 / math.fsum(math.exp(min(other - own, 700)) for other in v) for own in v]
    assert OPERATIONS["softmax"].numpy(v) == pytest.approx(expected, rel=1e-12, abs=1e-300)


WEIGHTS = st.lists(st.integers(0, 100), min_size=2, max_size=3).filter(any)


def quota(weights, size, lacking=0):
    return CompleteRandomization(slice(0, size), np.array([weights]) / sum(weights), lacking)


@settings(max_examples=40)
@given(WEIGHTS, st.integers(1, 5))
def test_a_quota_gives_each_order_its_probability(weights, size):
    due = [Fraction(weight * size, sum(weights)) for weight in weights]
    floors = [level for level, x in enumerate(due) for _ in range(int(x))]
    spare, levels = size - len(floors), range(len(weights))
    law = dict.fromkeys(itertools.product(levels, repeat=size), 0)
    for extra in itertools.product(levels, repeat=spare):
        for order in itertools.permutations([*floors, *extra]):
            law[order] += math.prod(due[level] % 1 / spare for level in extra) / Fraction(
                math.factorial(size)
            )
    with np.errstate(all="ignore"):
        found = np.exp(quota(weights, size).log_probability(np.array(list(law)).T).sum(axis=0))
    assert found == pytest.approx([float(chance) for chance in law.values()], abs=1e-12)


@given(WEIGHTS, st.integers(0, 9), st.integers(1, 3))
@example([29, 57, 14], 7, 1)
def test_a_quota_has_exact_floors_at_any_size(weights, digits, multiple):
    size = sum(weights) * multiple * 10**digits
    assert quota(weights, 1, size - 1).floors[0].tolist() == [w * size // sum(weights) for w in weights]


def test_samples_from_populations_too_large_for_numpy():
    populations = np.tile([2 * 10**9, 10**9, 5 * 10**9], (20_000, 1))
    samples = draw_subsample(populations, 4, np.random.default_rng(0))
    # At this size, sampling differs from drawing with replacement by 1e-9.
    law = {h: stats.multinomial.pmf(h, 4, [2 / 8, 1 / 8, 5 / 8]) for h in np.ndindex(5, 5, 5) if sum(h) == 4}
    assert_follows(map(tuple, samples.tolist()), law)


def values_at_last_row(expression, data, batch):
    """An expression of the earlier rows, at each level."""
    design = art.parse(
        f"y ~ Outcome()\nx ~ Covariate()\nwave ~ Batch(size={batch})\n"
        f'arm ~ Categorical(["A", "B"], weights={expression})'
    )
    plan, setting = prepared(design, data, ["arm"])
    with np.errstate(all="ignore"):
        found = [rows.value(plan.drawn[0].parameters[0]) for rows in Walk(plan, setting)]
    return found[-1][:, -1, 0]


def made_up(seed, rows, offset, spread):
    rng = np.random.default_rng(seed)
    x = offset + spread * rng.normal(size=rows + 1)
    return {"x": x, "y": rng.normal(size=rows + 1), "arm": np.resize(["A", "B"], rows + 1)}


@settings(max_examples=25)
@given(st.integers(0, 99), st.sampled_from([0, 1e9, 1e13]), st.sampled_from([1, 4]))
def test_past_std_under_large_offsets(seed, offset, batch):
    data = made_up(seed, 12, offset, 1)
    expected = [np.std(data["x"][first:12:2] - offset, ddof=1) for first in (0, 1)]
    assert values_at_last_row("past.std(x, by=arm)", data, batch) == pytest.approx(expected, rel=1e-12)


def exact_ridge(model, y, queries, penalty):
    """Gauss-Jordan elimination in fractions."""
    model, y, queries = (np.vectorize(Fraction)(np.asarray(a, float)) for a in (model, y, queries))
    size = model.shape[1]
    system = np.column_stack([model.T @ model + np.diag([Fraction(penalty)] * size), model.T @ y, queries.T])
    for i in range(size):
        pivot = system[i] / system[i, i]
        system -= np.outer(system[:, i], pivot)
        system[i] = pivot
    variances = (queries.T * system[:, size + 1 :]).sum(axis=0)
    return (queries @ system[:, size]).astype(float), np.sqrt(variances.astype(float))


@settings(max_examples=40)
@given(
    st.integers(0, 99),
    st.sampled_from([(1, 1), (3, 1), (12, 1), (40, 10)]),
    OFFSETS,
    st.sampled_from([1, 200, 1e5]),
    st.sampled_from([1, 0.001]),
)
@example(0, (3, 1), 1.7e9, 1e5, 1)
def test_ridge_under_large_offsets(seed, sizes, offset, spread, penalty):
    rows, batch = sizes
    data = made_up(seed, rows, offset, spread)
    x, b = data["x"], data["arm"] == "B"
    model = np.column_stack([np.ones(rows + 1), b, x, b * x])
    mean, sd = exact_ridge(model[:-1], data["y"][:-1], [[1, 0, x[-1], 0], [1, 1, x[-1], x[-1]]], penalty)
    fit = f'past.predict("y ~ arm * x", by=arm, ridge={penalty})'
    assert values_at_last_row(f"{fit}.sd", data, batch) == pytest.approx(sd, rel=1e-5)
    assert np.abs((values_at_last_row(f"{fit}.mean", data, batch) - mean) / sd).max() < 1e-5
