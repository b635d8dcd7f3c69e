"""A design compiles the same way whatever else is in memory."""

import artstat as art

TWO_FITS = """y ~ Outcome()
age ~ Covariate()
x ~ Categorical([1, 2.5, "none"], linear_thompson("y ~ x * age", by=x, floor=0.1))
z ~ Categorical([1, 2.5, "none"], linear_thompson("y ~ z * age", by=z) * [0.2 + past.mean(x == 1), 1, 1])"""


def test_one_variables_formula_leaves_nothing_behind_for_the_next():
    """A formula's expressions are made while it compiles, and a freed one's id could be taken by another."""
    assert len({art.parse(TWO_FITS).conditionals() for _ in range(60)}) == 1
