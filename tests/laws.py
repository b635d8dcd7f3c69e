"""Comparing samples with a law, or with each other."""

from collections import Counter

import numpy as np
from scipy import stats

from artstat.compiler.design import graph_of
from artstat.compiler.plan import replay_plan
from artstat.data.matching import read_log
from artstat.engine.setting import make_setting

FALSE_ALARM = 1e-7
"""Of each comparison here. The suite makes under 1,000, so all together raise one with chance under 1e-4."""


def prepared(design, data, targets, **options):
    graph = graph_of(design)
    plan = replay_plan(graph, targets, **options)
    return plan, make_setting(plan, read_log(data, graph.blueprint))


def assert_follows(sample, law):
    """Exact binomial tests of every outcome's count, with Bonferroni's correction."""
    counts = Counter(sample)
    assert set(counts) <= set(law)
    n, chances = sum(counts.values()), np.minimum(list(law.values()), 1)
    found = np.array([counts[outcome] for outcome in law])
    tails = np.minimum(stats.binom.cdf(found, n, chances), stats.binom.sf(found - 1, n, chances))
    assert tails.min() > FALSE_ALARM / (2 * len(law))


def assert_same_law(first, second):
    """Kolmogorov–Smirnov, which ties only make more lenient. Rounding lets equal values tie."""
    assert stats.ks_2samp(np.round(first, 7), np.round(second, 7), method="asymp").pvalue > FALSE_ALARM


def assert_valid(pvalues, alpha=0.05):
    assert stats.binom.sf(np.sum(np.asarray(pvalues) <= alpha) - 1, len(pvalues), alpha) > 1e-4
