"""Finding the outcomes that a rule counts as successes and failures, so that it can name a miscoded one.

Failures are `count - sum`, or the sum of `1 - y`. They come out negative if y is coded 1 and 2.
"""

from collections import Counter

from artstat.compiler.nodes import Node, ordered, parts_of_prob_best

# The operations through which negative failures can make a weight negative or undefined.
_PASS_ON_A_DEFICIT = ("+", "-", "*", "/", "sqrt", "total", "where", "stack", "pick", "outer")
_MOST_TERMS = 8  # failures take only two, and following long chains of + would take quadratic time

SumTerms = Counter[Node]
"""For each value of a row, how many times its running sum is added in. A subtraction counts as -1."""


def counted_columns(parameters: tuple[Node, ...], are_weights: bool) -> tuple[Node, ...]:
    """Return the columns whose failures go into weights or into a beta's shape."""
    nodes = ordered(parameters)
    weights = parameters[:1] if are_weights else ()
    sensitive = _sensitive_to_a_deficit(nodes, weights)
    terms: dict[Node, SumTerms] = {}
    columns: list[Node] = []
    for node in nodes:
        terms[node] = _sum_terms(node, terms)
        if node in sensitive:
            columns += _columns_of_failures(terms[node])
    return tuple(dict.fromkeys(columns))


def beta_shapes(node: Node) -> tuple[Node, ...]:
    """Return the shapes of a Beta draw, or of a `prob_best` of one. Any other node has none."""
    if node.op == "prob_best" and node.value == "Beta":
        parameters, _ = parts_of_prob_best(node)
        return parameters
    return node.args if node.op == "Beta" else ()


def _sensitive_to_a_deficit(nodes: list[Node], weights: tuple[Node, ...]) -> set[Node]:
    """Return the weights, the shapes of betas, and the nodes that would pass a negative value on to them."""
    sensitive = set(weights)
    for node in reversed(nodes):
        shapes = beta_shapes(node)
        if shapes:
            sensitive.update(shapes)
        elif node in sensitive and node.op in _PASS_ON_A_DEFICIT:
            operands = node.args[1:] if node.op == "where" else node.args
            sensitive.update(operands)
    return sensitive


def _sum_terms(node: Node, terms_of: dict[Node, SumTerms]) -> SumTerms:
    terms: SumTerms = Counter()
    if node.op == "past" and node.value.kind == "sum":
        summed = node.value.feeds[0].values[0]
        terms[summed] = 1
    elif node.op in ("+", "-"):
        left, right = node.args
        if len(terms_of[left]) + len(terms_of[right]) <= _MOST_TERMS:
            terms.update(terms_of[left])
            if node.op == "+":
                terms.update(terms_of[right])
            else:
                terms.subtract(terms_of[right])
    return terms


def _columns_of_failures(terms: SumTerms) -> list[Node]:
    added = [value for value, times in terms.items() if times == 1]
    subtracted = [value for value, times in terms.items() if times == -1]
    candidates = [value.args[1] for value in added if _is_one_minus(value)]
    adds_a_count = any(value.op == "present" or _is_one(value) for value in added)
    if adds_a_count:
        candidates += subtracted
    return [candidate for candidate in candidates if candidate.op == "number"]


def _is_one_minus(node: Node) -> bool:
    return node.op == "-" and _is_one(node.args[0])


def _is_one(node: Node) -> bool:
    return node.op == "constant" and bool((node.value == 1).all())
