"""Finding top-two weights, however a design came by them, and the form that draws the two choices.

The first choice is the best of a posterior draw. It is kept with probability beta. Otherwise the second is
drawn from the chances of being best, given that it isn't the first.
"""

from artstat.compiler.nodes import RANKED, Builder, Node, parts_of_prob_best
from artstat.compiler.noise import is_mixture

LEADING_CHANCE = 0.6
"""A leader's chance is above it. It is safely over a half, so that at most one level has more."""


def draw_top_two(weights: Node) -> Node:
    """Return the weights with draws for their top-two shares, or unchanged if that wouldn't keep the law."""
    build = Builder()

    def drawn(node: Node) -> Node | None:
        if not _is_top_two(node):
            return None
        chances, factor = node.args
        beta, _ = factor.args
        draw = build.draw(chances.value, *chances.args, value=RANKED, width=chances.width)
        keeps_first = build.draw("Bernoulli", beta, value=None, width=0)
        return build.node("top_two", build.node("best", draw), keeps_first, chances)

    if not is_mixture(weights, _is_top_two):
        return weights
    return build.rebuilt(weights, drawn)


def _is_top_two(node: Node) -> bool:
    """Return whether the node is `chances * (beta + ...)` as `_shares` has it, with every level open."""
    if node.op != "*" or node.noise:
        return False
    chances, factor = node.args
    if chances.op != "prob_best" or chances.width < 2 or factor.op != "+":
        return False
    _, is_open = parts_of_prob_best(chances)
    beta, _ = factor.args
    if is_open is not None or beta.op != "constant" or beta.width or not 0 <= beta.value.item() <= 1:
        return False
    return _are_alike(node, _shares(chances, beta))


def _shares(chances: Node, beta: Node) -> Node:
    """Return top-two's shares, as `policies.top_two_thompson` is lowered."""
    build = Builder()
    leads = build.node(">", chances, build.constant(LEADING_CHANCE))

    def sum_of_others(values: Node) -> Node:
        without_leader = build.node("where", leads, build.constant(0), values)
        for_leader = build.node("total", without_leader, width=0)
        for_the_rest = build.node("-", build.node("total", values, width=0), values)
        return build.node("where", leads, for_leader, for_the_rest)

    odds = build.node("/", chances, sum_of_others(chances))
    as_second = build.node("*", build.node("-", build.constant(1), beta), sum_of_others(odds))
    return build.node("*", chances, build.node("+", beta, as_second))


def _are_alike(one: Node, other: Node) -> bool:
    """Return whether two builders' nodes are the same operations on the same operands."""
    if one is other:
        return True
    if one.op != other.op or one.width != other.width or len(one.args) != len(other.args):
        return False
    if one.op == "constant":
        return bool((one.value == other.value).all())
    return one.value == other.value and all(map(_are_alike, one.args, other.args))
