"""Compiled arithmetic against NumPy's."""

import itertools

import numpy as np
import pytest

from artstat.compiler.operations import OPERATIONS
from artstat.native import functions
from tests.native.running import compiled

RNG = np.random.default_rng(0)
SIZES = np.geomspace(1e-300, 1e300, 100_000)
AWKWARD = [0, -0.0, 1, -1, 2, -2, 3, 8, 0.1, 0.3, 0.5, -7.5, 1e-310, 2.0**60, 1e308, np.inf, -np.inf, np.nan]
OF_ONE = {"negative", "abs", "exp", "log", "sqrt", "floor", "not", "present"}


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("log", np.concatenate([SIZES, RNG.uniform(0.5, 2, 100_000), 1 - 2.0 ** -np.arange(1, 53), [1]])),
        ("exp", np.concatenate([RNG.uniform(-708, 709, 100_000), RNG.normal(size=100_000), [0]])),
        ("log1p", np.concatenate([SIZES, -SIZES[SIZES < 0.5], [0]])),
        ("expm1", np.concatenate([SIZES[SIZES < 709], -SIZES, RNG.normal(size=100_000), [0]])),
    ],
)
def test_elementary_functions_to_the_last_places(name, x):
    found = compiled(lambda _, x: getattr(functions, name)(x), 1)(x)
    np.testing.assert_allclose(found, getattr(np, name)(x), rtol=1e-15)


def test_exp_at_its_ends():
    found = compiled(lambda _, x: functions.exp(x), 1)([-np.inf, -1e300, -800, 800, np.inf, np.nan])
    np.testing.assert_equal(found, [0, 0, 0, np.inf, np.inf, np.nan])


@pytest.mark.parametrize(("side", "numpys"), [(0, np.cos), (1, np.sin)])
def test_the_circle(side, numpys):
    turns = np.linspace(-0.5, 0.5, 100_001)
    found = compiled(lambda _, x: functions.on_circle(x)[side], 1)(turns)
    np.testing.assert_allclose(found, numpys(2 * np.pi * turns), rtol=0, atol=3e-15)


@pytest.mark.parametrize("name", [name for name, op in OPERATIONS.items() if op.shape == "elementwise"])
@np.errstate(all="ignore")
def test_each_elementwise_operation_on_awkward_numbers(name):
    count, operation = 1 if name in OF_ONE else 3 if name == "where" else 2, OPERATIONS[name]
    operands = np.array([*itertools.product(AWKWARD, repeat=count)], dtype=float).T.copy()
    found = compiled(lambda _, *values: operation.compiled(*values), count)(*operands)
    rounding = 3e-16 * (name in ("exp", "log", "**"))  # NumPy may have its own
    np.testing.assert_allclose(found, operation.numpy(*operands), rtol=rounding)


@pytest.mark.parametrize("name", ["total", "highest", "lowest", "softmax", "best"])
@np.errstate(all="ignore")
def test_each_operation_across_levels(name):
    def first_level(generators, *values):
        found = OPERATIONS[name].compiled(generators.scratch, generators.scratch.listed(values))
        return found.at(0) if hasattr(found, "at") else found

    v = np.array([*itertools.product([*AWKWARD, 0.1 + 0.2], repeat=3)], dtype=float).T.copy()
    expected = OPERATIONS[name].numpy(v).reshape(-1, v.shape[1])[0]
    np.testing.assert_allclose(compiled(first_level, 3)(*v), expected, rtol=1e-15, atol=1e-300)


def test_a_value_is_no_condition_in_python():
    with pytest.raises(TypeError, match="unknown until the program runs"):
        compiled(lambda _, x: x if x > 0 else -x, 1)
