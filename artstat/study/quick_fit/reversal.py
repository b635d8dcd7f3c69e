"""Whether the design explains a log far better when it is read from the bottom up.

Had the same units come in the opposite order, the design would have given each assignment some other
probability. Those add up to 1, whatever effects the levels have. So the ratio of the two has mean at most 1
for a log that is in order, and by Neyman and Pearson's lemma nothing tells the two orders apart better.
"""

from collections.abc import Callable

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.laws.base import law_of
from artstat.errors import ArtError
from artstat.study.quick_fit.rows import adapts
from artstat.study.quick_fit.totals import every_draw

_FAR_WORSE = np.log(1000)  # even chances beat the true design by so much in at most 1 log in 1,000

FINDING = (
    "the rows seem to be newest first, or in some other wrong order, since the design explains them far "
    "better from the bottom up. Give order_by a column of times. Reverse them only if they are newest first"
)


def follows_order(rule: Rule, log: Log) -> bool:
    """Whether a row's chances would differ in the reversed log. Labelled batches sort themselves."""
    if log.has_ordered_batches:
        return False
    batch = log.blueprint.batch
    reads_batch = batch is not None and any(read.name == batch.name for read in rule.reads)
    return adapts(rule) or (rule.known and (rule.reads_time or reads_batch))


def log_ratio_of_reversal(graph: Graph, log: Log, log_likelihood: Callable[[str], float]) -> float:
    """The log of that ratio, given each variable's log likelihood in order. It is 0 if it can't be had."""
    rules = [rule for rule in graph.rules.values() if follows_order(rule, log)]
    if not all(rule.size and rule.without_noise and not rule.joint for rule in rules):
        return 0.0
    try:
        positions = log.in_order(np.arange(log.n_rows))
        reversed_log = Log(log.table.only(positions[::-1]), log.blueprint)
        backwards = sum(_log_likelihood(graph, reversed_log, rule) for rule in rules)
        return backwards - sum(log_likelihood(rule.name) for rule in rules)
    except ArtError:  # as when its outcomes would arrive before their rows
        return 0.0


def _log_likelihood(graph: Graph, log: Log, rule: Rule) -> float:
    """It is −∞ if the design gives some row no law, or doesn't fit in this order either."""
    n_draws = int(was_drawn(log, rule.variable).sum())
    n_with_a_law = 0
    total = 0.0
    for draws in every_draw(graph, log, law_of(rule)):
        total += draws.log_likelihood()
        n_with_a_law += len(draws.codes)
    of_even_chances = -n_draws * np.log(rule.size)
    if n_with_a_law < n_draws or total < of_even_chances - _FAR_WORSE:
        return -np.inf
    return total
