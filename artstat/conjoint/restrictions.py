"""The `each=` weights that keep forbidden combinations of levels out of a profile."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.values import level_position
from artstat.data.classes import members, row_classes
from artstat.engine.laws.categorical import Paired
from artstat.errors import DesignError, listing, suggestion
from artstat.language.expressions import Expr, ref
from artstat.language.math import isin, where

Levels = Mapping[str, Sequence[Any]]
Forbidden = dict[str, np.ndarray]
"""By attribute, a mask of its levels. No profile has one of each."""

_MOST_COMBINATIONS = 2000
_EXAMPLE = '{"Job": ["Doctor", "Lawyer"], "Education": "School"}'


def checked_restrictions(given: Any, levels: Levels) -> list[Forbidden]:
    listed, found = [given] if isinstance(given, Mapping | str) else given or (), []
    for one in listed:
        if not isinstance(one, Mapping) or len(one) < 2:
            raise DesignError(
                "A restriction gives, for two or more attributes, the levels that never occur together, as "
                f"in {_EXAMPLE}; got {one!r:.80}."
            )
        found.append({name: _mask(name, chosen, levels) for name, chosen in one.items()})
    return found


def require_attribute(name: Any, levels: Levels) -> None:
    if name not in levels:
        raise DesignError(f"{name!r} is not an attribute ({listing(levels)}).{suggestion(name, levels)}")


def _mask(name: str, chosen: Any, levels: Levels) -> np.ndarray:
    require_attribute(name, levels)
    listed = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if not listed:
        raise DesignError(f"A restriction lists no level of {name!r}. List some, or leave it out.")
    return np.isin(range(len(levels[name])), [level_position(x, tuple(levels[name]), name) for x in listed])


@dataclass(frozen=True)
class Linked:
    """Attributes that restrictions tie together, in the order of drawing. Any other stands alone."""

    levels: Levels
    classes: list[np.ndarray]
    """For each attribute, the class of each level. The restrictions treat a class's levels alike."""
    weights: list[np.ndarray]
    """For each attribute, a level's weight, by the classes of the earlier attributes and its own."""

    @classmethod
    def of(cls, levels: Levels, restrictions: list[Forbidden], kept: int) -> Linked:
        """The first `kept` attributes are even among all that can be completed; the rest, given those."""
        names, own = list(levels), [one for one in restrictions if one.keys() <= levels.keys()]
        sorted_out = [row_classes([x[name] for x in own if name in x], len(levels[name])) for name in names]
        shape = [len(firsts) for _, firsts in sorted_out]
        if math.prod(shape) > _MOST_COMBINATIONS:
            raise DesignError(f"The restrictions on {listing(names)} are too many. Write the design by hand.")
        allowed = np.ones(shape, dtype=object)
        for one in own:
            masks = (one.get(name, np.ones(len(levels[name]), bool)) for name in names)
            allowed[np.ix_(*(mask[firsts] for mask, (_, firsts) in zip(masks, sorted_out, strict=True)))] = 0
        ways = [allowed]
        for classes, _ in sorted_out[:0:-1]:
            completions = ways[0] @ np.bincount(classes).astype(object)
            ways.insert(0, np.minimum(completions, 1) if completions.ndim == kept else completions)
        weights = list(map(_lowest_terms, ways))
        return cls(levels, [classes for classes, _ in sorted_out], weights)

    def declare(self) -> dict[str, Expr]:
        """Declare the attributes in the open design. Gives a name to each weight that is no plain number."""
        named: dict[str, Expr] = {}
        for place, (name, levels) in enumerate(self.levels.items()):
            tables = [self._reached(self.weights[place][..., own]) for own in self.classes[place]]
            by_table = {_cells(table): self._weight(table) for table in tables}
            varying = [weight for weight in by_table.values() if isinstance(weight, Expr)]
            named |= {f"{name}_weight{number}": weight for number, weight in enumerate(varying, 1)}
            each = [by_table[_cells(table)] for table in tables]
            is_even = not varying and set(each) == {1}
            Paired(name, list(levels), each=None if is_even else each)
        return named

    def _reached(self, table: np.ndarray) -> np.ndarray:
        """The table of a level's weights, with None where the earlier attributes' classes can't occur."""
        reached = np.ones(table.shape, dtype=bool)
        for earlier in range(table.ndim):
            later_axes = [None] * (table.ndim - 1 - earlier)
            reached &= (self.weights[earlier] > 0)[(..., *later_axes)]
        return np.where(reached, table, np.array(None))

    def _weight(self, table: np.ndarray) -> Expr | int:
        """As an expression in the earlier attributes. Where they can't occur, any value will do."""
        *others, largest = sorted(value for value in set(_cells(table)) if value is not None)
        weight = largest
        for value in others:
            cases = [self._case(classes) for classes in np.argwhere(table == value)]
            weight = where(functools.reduce(operator.or_, cases), value, weight)
        return weight

    def _case(self, chosen: np.ndarray) -> Expr:
        parts = [
            isin(ref(name), [levels[code] for code in members(classes)[own]])
            for (name, levels), classes, own in zip(self.levels.items(), self.classes, chosen, strict=False)
        ]
        return functools.reduce(operator.and_, parts)

    def shares(self) -> np.ndarray:
        """The chance of each combination of classes."""
        joint = np.ones(())
        for classes, weights in zip(self.classes, self.weights, strict=True):
            own = weights.astype(float) * np.bincount(classes)
            joint = joint[..., None] * own / own.sum(axis=-1, keepdims=True).clip(min=1e-300)
        return joint

    def chances(self, *names: str) -> np.ndarray:
        """Of each combination of these attributes' levels, in one profile."""
        places = [list(self.levels).index(name) for name in names]
        joint = np.einsum(self.shares(), list(range(len(self.levels))), places)
        own = [self.classes[place] for place in places]
        return joint[np.ix_(*own)] / math.prod(np.ix_(*(np.bincount(x)[x] for x in own)))


def _cells(table: np.ndarray) -> tuple[Any, ...]:
    return tuple(table.ravel().tolist())


def _lowest_terms(counts: np.ndarray) -> np.ndarray:
    return counts // np.maximum(np.gcd.reduce(counts, axis=-1, keepdims=True), 1)


def linked_groups(levels: Levels, restrictions: list[Forbidden], redraw: Sequence[str]) -> list[Linked]:
    groups = {name: {name} for name in levels}
    for one in restrictions:
        joined = set(itertools.chain.from_iterable(groups[name] for name in one))
        groups |= dict.fromkeys(joined, joined)
    for name in (name for name in redraw if len(groups[name]) == 1):
        raise DesignError(f"redraw names {name!r}, which is in no restriction. Add one, or leave it out.")
    order = sorted(levels, key=lambda name: name in redraw)
    ordered = dict.fromkeys(tuple(name for name in order if name in group) for group in groups.values())
    return [
        Linked.of({name: levels[name] for name in names}, restrictions, len(set(names).difference(redraw)))
        for names in ordered
    ]
