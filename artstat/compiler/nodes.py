"""The compiled graph: numbers only, with every shape and dependency known."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from artstat.compiler.operations import OPERATIONS, apply
from artstat.language.expressions import DISTRIBUTIONS, level_text

COLUMNS = ("code", "number", "label", "group", "first", "raw", "t", "treated", "logged", "share")
"""Leaves with one value per row: a level's index, a number, hashed text, the group of some covariates, the
number of that group's first row, a cell as it was read (for `custom`), the row's number, the observed
indicator of a `Shift`, and one level's logged probability or observed share. The leaves `n` and `effect` are
the same in all."""


RANKED = "ranked"
"""It ends the `value` of a draw of which only the order across levels is read, on any scale."""


class Noise(IntEnum):
    """How often a value's unlogged randomness is drawn afresh."""

    NONE = 0
    PER_STEP = 1
    PER_ROW = 2


@dataclass(eq=False, repr=False)
class Node:
    op: str
    args: tuple[Node, ...]
    value: Any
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
    discount: float = 1.0

    @property
    def forgets(self) -> bool:
        return bool(self.window) or self.discount < 1

    @property
    def nodes(self) -> list[Node]:
        return [node for feed in self.feeds for node in (*feed.values, feed.level, feed.group) if node]


@dataclass
class Builder:
    """Makes nodes, once each, and does constant arithmetic on the way."""

    made: dict[Any, Any] = field(default_factory=dict)

    def constant(self, value: Any) -> Node:
        array = np.asarray(value, dtype=float)
        width = len(array) if array.ndim else 0
        key = ("constant", width, array.tobytes())
        if key not in self.made:
            node = Node("constant", (), array.reshape((-1, 1, 1) if width else (1, 1)), width)
            node.nonnegative, node.nonzero = bool((array >= 0).all()), bool((array != 0).all())
            self.made[key] = node
        return self.made[key]

    def node(self, op: str, *args: Node, value: Any = None, width: int | None = None) -> Node:
        width = max((arg.width for arg in args), default=0) if width is None else width
        if op in OPERATIONS and op != "position" and all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                result = apply(op, [arg.value for arg in args], value)
            return self.constant(result[..., 0, 0])
        key = (op, value, width, *args)
        if key not in self.made:
            self.made[key] = _described(Node(op, args, value, width))
        return self.made[key]

    def summary(self, *fields: Any) -> Summary:
        return self.made.setdefault(("summary", *fields), Summary(*fields))

    def rebuilt(self, node: Node, replace: Callable[[Node], Node | None]) -> Node:
        """`node` with each part that `replace` has an answer for swapped for that answer."""
        done: dict[Node, Node] = {}
        for old in ordered([node]):
            args = tuple(done[arg] for arg in old.args)
            unchanged = all(new is arg for new, arg in zip(args, old.args, strict=True))
            same = old if unchanged else self.node(old.op, *args, value=old.value, width=old.width)
            done[old] = replace(old) or same
        return done[node]


def _described(node: Node) -> Node:
    op, args = node.op, node.args
    fresh = op in DISTRIBUTIONS or (op == "custom" and node.value.policy.takes_rng)
    node.by_row = fresh or op in (*COLUMNS, "then") or any(arg.by_row for arg in args)
    own_noise = Noise(2 if fresh else 1 + node.by_row if op == "estimate" else 0)
    node.noise = max([own_noise, *(arg.noise for arg in args)])
    node.reads = frozenset(columns_of(node)).union(*(a.reads for a in args))
    node.reads_past = summary_of(node) is not None or any(arg.reads_past for arg in args)

    if op in OPERATIONS:
        node.nonnegative, node.nonzero = OPERATIONS[op].nonnegative(args), OPERATIONS[op].nonzero(args)
    elif op == "past" and node.value.kind == "sum":
        node.nonnegative = all(feed.values[0].nonnegative for feed in node.value.feeds)
    elif op == "prob_best":
        node.nonnegative = True
        node.nonzero = node.value == "Beta" or (node.value == "Normal" and args[1].nonzero)
    else:
        node.nonnegative = op in ("estimate", "Beta")
        node.nonzero = op in (*DISTRIBUTIONS, "ridge_sd") or (op == "estimate" and args[0].nonzero)
    return node


def columns_of(leaf: Node) -> tuple[str, ...]:
    """The variables that a leaf is read from. Only a group may have several."""
    if leaf.op not in COLUMNS or leaf.op in ("logged", "share") or not leaf.value:
        return ()
    return leaf.value if isinstance(leaf.value, tuple) else (leaf.value,)


def summary_of(node: Node) -> Summary | None:
    found = node.value.summary if node.op == "custom" else node.value
    return found if isinstance(found, Summary) else None


def ordered(roots: Iterable[Node], through_summaries: bool = False) -> list[Node]:
    """Every node once, each after its arguments."""
    finished: dict[Node, None] = {}
    opened: set[Node] = set()
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        if node in opened:
            finished[stack.pop()] = None
            continue
        opened.add(node)
        summary = summary_of(node) if through_summaries else None
        stack.extend(x for x in [*node.args, *(summary.nodes if summary else ())][::-1] if x not in opened)
    return list(finished)


def summaries_in(roots: Iterable[Node]) -> list[Summary]:
    """With those that are inside others."""
    return list(dict.fromkeys(filter(None, map(summary_of, ordered(roots, through_summaries=True)))))


def label_number(value: object) -> float:
    """Text as a number that a float holds exactly, so that the engine needs no vocabulary."""
    digest = hashlib.blake2b(level_text(value).encode(errors="surrogatepass"), digest_size=8).digest()
    return float(int.from_bytes(digest, "big") >> 11)
