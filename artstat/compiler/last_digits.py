"""The summaries whose rounding can change a row's law by a whole step, at a threshold or a tie."""

from collections.abc import Iterable

from artstat.compiler.nodes import Node, Summary, ordered, summary_of
from artstat.compiler.operations import OPERATIONS

_ARITHMETIC = ("+", "-", "*", "/")
_CONTINUOUS = ("Normal", "Uniform", "Beta")


class LastDigits:
    """Where the last digits of summaries matter to some roots."""

    def __init__(self, roots: Iterable[Node]) -> None:
        self._blurred: set[Node] = set()
        thresholds: list[Node] = []
        ranked: list[Node] = []
        self.tested_for_zero: set[Summary] = set()
        """Sums that can't cancel, as a mean's count is. Only underflow makes one zero by mistake."""
        for node in ordered(roots, through_summaries=True):
            if self._has_own_noise(node):
                self._blurred.add(node)
            if node.op == "best":
                ranked += node.args
            elif node.op == "where" and _is_sum_of_nonnegatives(node.args[0]):
                self.tested_for_zero.add(node.args[0].value)
            elif node.op in OPERATIONS:
                thresholds += node.args[: OPERATIONS[node.op].jumps_with]

        self.at_thresholds = self._summaries_behind(thresholds)
        self.at_best = self._summaries_behind(ranked)
        """`best` allows for a few roundings, but not for those of terms that cancel."""
        self.deciding = self.at_thresholds | self.at_best

    def _has_own_noise(self, node: Node) -> bool:
        """Whether each level's value has its own continuous noise, so that it ties with nothing."""
        if node.op in _ARITHMETIC:
            return any(arg in self._blurred and arg.width == node.width for arg in node.args)
        return node.op in _CONTINUOUS

    def _summaries_behind(self, operands: list[Node]) -> set[Summary]:
        """Those that reach these nodes with no noise added."""
        summaries = set()
        seen = set(self._blurred)
        unvisited = list(operands)
        while unvisited:
            node = unvisited.pop()
            if node in seen:
                continue
            seen.add(node)
            unvisited += node.args
            summary = summary_of(node)
            if summary is not None:
                summaries.add(summary)
                unvisited += summary.nodes
        return summaries


def _is_sum_of_nonnegatives(node: Node) -> bool:
    if node.op != "past" or node.value.kind != "sum":
        return False
    return all(feed.values[0].nonnegative for feed in node.value.feeds)
