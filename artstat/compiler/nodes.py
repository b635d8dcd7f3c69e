"""The compiled graph: numbers only, with every shape and dependency known."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from artstat.compiler.operations import OPERATIONS, apply
from artstat.language.expressions import DISTRIBUTIONS, USER_CODE, level_text

COLUMNS = (
    "code",  # the index of a variable's level
    "number",  # a variable's value as a number
    "label",  # a variable's value as hashed text
    "group",  # a number for the combination of some covariates' values
    "first",  # the number of that group's first row
    "raw",  # a cell as it was read, for a user's own code
    "batch_end",  # the row after the row's batch, as it was planned
    "t",  # the row's number
    "time",  # the row's entry, on the clock of the design's Time
    "treated",  # whether the row was observed at the level of a `Shift`
    "logged",  # one level's logged probability
    "share",  # one level's observed share
)
"""The leaves that have one value for each row. The leaves `n` and `effect` are the same in all rows."""

RANKED = "ranked"
"""It ends the `value` of a draw of which only the order across levels is read, on any scale."""

_DIGEST_BYTES = 8
_SURPLUS_BITS = 11  # of the digest's 64, a float holds 53


class Noise(IntEnum):
    """How often a value's unlogged randomness is drawn afresh."""

    NONE = 0
    PER_STEP = 1
    PER_ROW = 2


@dataclass(eq=False, repr=False)
class Node:
    """A leaf, or an operation on other nodes. A `Builder` makes it, and works out its other fields."""

    op: str
    args: tuple[Node, ...]
    value: Any
    """What is fixed about it, such as a constant's array, a column's name, or a `Summary`."""
    width: int
    """The number of levels, or 0 for a single value."""
    by_row: bool = False
    """Whether rows that see the same history can differ."""
    noise: Noise = Noise.NONE
    reads: frozenset[str] = frozenset()
    """The variables whose value in this row matters."""
    reads_past: bool = False
    nonnegative: bool = False
    nonzero: bool = False
    """Whether no row of a log can be shown to make this zero."""

    def __repr__(self) -> str:
        return f"<{self.op} {self.value!r:.40}>"


@dataclass(frozen=True)
class Feed:
    """What one row adds to a summary: `values`, filed under its `level` and `group`."""

    values: tuple[Node, ...]
    level: Node | None = None
    group: Node | None = None

    @property
    def nodes(self) -> list[Node]:
        return [node for node in (*self.values, self.level, self.group) if node is not None]


@dataclass(eq=False, repr=False)
class Summary:
    """A running summary of visible rows. It has a feed for each profile, and each level of what it reads."""

    kind: str
    feeds: tuple[Feed, ...]
    width: int
    outcomes: frozenset[str]
    """A row enters once all of these are visible."""
    ridge: float = 0.0
    window: int = 0
    """0 if it has none."""
    discount: float = 1.0

    @property
    def forgets(self) -> bool:
        return self.window > 0 or self.discount < 1

    @property
    def nodes(self) -> list[Node]:
        """The nodes that it reads of each row."""
        return [node for feed in self.feeds for node in feed.nodes]


@dataclass
class Builder:
    """Makes nodes and summaries, and does constant arithmetic on the way.

    Asked twice for the same thing, it gives the same object, so the engine computes it once.
    """

    _made: dict[Any, Any] = field(default_factory=dict)

    def constant(self, value: Any) -> Node:
        """Return the node of a number, or of a list with a number for each level."""
        array = np.asarray(value, dtype=float)
        width = len(array) if array.ndim else 0
        key = ("constant", width, array.tobytes())
        if key not in self._made:
            shape = (width, 1, 1) if width else (1, 1)
            node = Node("constant", (), array.reshape(shape), width)
            node.nonnegative = bool((array >= 0).all())
            node.nonzero = bool((array != 0).all())
            self._made[key] = node
        return self._made[key]

    def node(self, op: str, *args: Node, value: Any = None, width: int | None = None) -> Node:
        """Return the node of an operation or a leaf. By default it is as wide as its widest argument."""
        if width is None:
            width = max((arg.width for arg in args), default=0)
        # A position is used as an index, and a constant would hold it as a float.
        if op in OPERATIONS and op != "position" and all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                result = apply(op, [arg.value for arg in args], value)
            return self.constant(result[..., 0, 0])
        key = (op, value, width, *args)
        if key not in self._made:
            node = Node(op, args, value, width)
            _infer_dependencies(node)
            _infer_sign(node)
            self._made[key] = node
        return self._made[key]

    def draw(self, op: str, *args: Node, value: Any, width: int) -> Node:
        """Return the node of a new random draw. A serial number keeps it apart from draws that are alike."""
        serial_number = len(self._made)
        return self.node(op, *args, value=(serial_number, value), width=width)

    def summary(
        self,
        kind: str,
        feeds: tuple[Feed, ...],
        width: int,
        outcomes: frozenset[str],
        ridge: float = 0.0,
        window: int = 0,
        discount: float = 1.0,
    ) -> Summary:
        key = ("summary", kind, feeds, width, outcomes, ridge, window, discount)
        if key not in self._made:
            self._made[key] = Summary(kind, feeds, width, outcomes, ridge, window, discount)
        return self._made[key]

    def rebuilt(self, root: Node, replacement_for: Callable[[Node], Node | None]) -> Node:
        """Return `root`, with each part that `replacement_for` has an answer for swapped for that answer."""
        rebuilt: dict[Node, Node] = {}
        for old in ordered([root]):
            args = tuple(rebuilt[arg] for arg in old.args)
            new = old
            if args != old.args:
                new = self.node(old.op, *args, value=old.value, width=old.width)
            rebuilt[old] = replacement_for(old) or new
        return rebuilt[root]


def _infer_dependencies(node: Node) -> None:
    """Fill in what the node varies with, from its operation and its arguments."""
    args = node.args
    is_random_code = node.op == "learner" or (node.op == "custom" and node.value.policy.takes_rng)
    is_drawn_by_row = node.op in DISTRIBUTIONS or is_random_code
    is_read_by_row = node.op in COLUMNS or node.op == "then"
    node.by_row = is_drawn_by_row or is_read_by_row or any(arg.by_row for arg in args)

    if is_drawn_by_row:
        own_noise = Noise.PER_ROW
    elif node.op == "estimate":
        own_noise = Noise.PER_ROW if node.by_row else Noise.PER_STEP
    else:
        own_noise = Noise.NONE
    node.noise = max([own_noise] + [arg.noise for arg in args])

    node.reads = frozenset(columns_of(node)).union(*(arg.reads for arg in args))
    node.reads_past = summary_of(node) is not None or any(arg.reads_past for arg in args)


def _infer_sign(node: Node) -> None:
    """Fill in what can be proved of the node's sign. False means only that there is no proof."""
    op = node.op
    if op in OPERATIONS:
        node.nonnegative = OPERATIONS[op].nonnegative(node.args)
        node.nonzero = OPERATIONS[op].nonzero(node.args)
    elif op == "past" and node.value.kind == "sum":
        node.nonnegative = all(feed.values[0].nonnegative for feed in node.value.feeds)
    elif op == "prob_best":
        node.nonnegative = True
        node.nonzero = _any_level_may_be_best(node)
    elif op == "estimate":
        node.nonnegative = True
        node.nonzero = node.args[0].nonzero
    elif op in DISTRIBUTIONS:
        node.nonnegative = op == "Beta"
        node.nonzero = True
    elif op == "ridge_sd":
        node.nonzero = True


def _any_level_may_be_best(prob_best: Node) -> bool:
    """Return whether all levels' draws share one support, as betas do, and normals with some spread."""
    parameters, is_open = parts_of_prob_best(prob_best)
    if is_open is not None and not is_open.nonzero:
        return False
    if prob_best.value == "Normal":
        _, sigma = parameters
        return sigma.nonzero
    return prob_best.value == "Beta"


def parts_of_prob_best(prob_best: Node) -> tuple[tuple[Node, ...], Node | None]:
    """Return its distribution's parameters, and the marker of open levels that follows them, if one does."""
    n_parameters = 1 if prob_best.value == "Bernoulli" else 2
    if len(prob_best.args) == n_parameters:
        return prob_best.args, None
    return prob_best.args[:-1], prob_best.args[-1]


def columns_of(leaf: Node) -> tuple[str, ...]:
    """Return the variables that a leaf is read from. Only a group may have several."""
    if leaf.op not in COLUMNS or leaf.op in ("logged", "share") or not leaf.value:
        return ()
    if isinstance(leaf.value, tuple):
        return leaf.value
    return (leaf.value,)


def summary_of(node: Node) -> Summary | None:
    """Return the summary that the node itself reads, if it reads one."""
    if node.op in USER_CODE:
        return node.value.summary
    return node.value if isinstance(node.value, Summary) else None


def ordered(roots: Iterable[Node], through_summaries: bool = False) -> list[Node]:
    """Return every node under `roots` once, each after its arguments.

    With `through_summaries`, the nodes that feed a summary count as arguments of the node that reads it.
    """
    finished: dict[Node, None] = {}  # a set that keeps its order
    opened: set[Node] = set()
    stack = list(roots)
    stack.reverse()
    while stack:
        node = stack[-1]
        if node in opened:
            finished[stack.pop()] = None
            continue
        opened.add(node)
        inputs = list(node.args)
        summary = summary_of(node) if through_summaries else None
        if summary is not None:
            inputs += summary.nodes
        stack.extend(arg for arg in reversed(inputs) if arg not in opened)
    return list(finished)


def summaries_in(roots: Iterable[Node]) -> list[Summary]:
    """Return the summaries that these nodes read, with those that are inside others."""
    summaries = [summary_of(node) for node in ordered(roots, through_summaries=True)]
    return [summary for summary in dict.fromkeys(summaries) if summary is not None]


def label_number(value: object) -> float:
    """Return a hash of the text that a float holds exactly, so that the engine needs no vocabulary."""
    encoded = level_text(value).encode(errors="surrogatepass")
    digest = hashlib.blake2b(encoded, digest_size=_DIGEST_BYTES).digest()
    return float(int.from_bytes(digest, "big") >> _SURPLUS_BITS)
