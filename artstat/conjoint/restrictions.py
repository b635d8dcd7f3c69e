"""The `each=` weights that keep forbidden combinations of levels out of a profile.

A profile's attributes are drawn one after another. To make all allowed profiles equally likely, each level is
weighted by the number of ways in which the later attributes could complete the profile.
"""

from __future__ import annotations

import functools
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

LevelsByAttribute = Mapping[str, Sequence[Any]]
Restriction = dict[str, np.ndarray]
"""By attribute, a mask of its levels. No profile has one of each."""

_MOST_COMBINATIONS = 2000  # of classes; each may become a condition in the design's text
_TINY = 1e-300  # keeps 0 / 0 out of a combination that can't occur
_EXAMPLE = '{"Job": ["Doctor", "Lawyer"], "Education": "School"}'


def checked_restrictions(given: Any, levels: LevelsByAttribute) -> list[Restriction]:
    """What `restrictions=` gives, which may be one restriction, several or none."""
    if isinstance(given, Mapping | str):
        given = [given]
    restrictions = []
    for restriction in given or ():
        if not isinstance(restriction, Mapping) or len(restriction) < 2:
            raise DesignError(
                "A restriction gives, for two or more attributes, the levels that never occur together, as "
                f"in {_EXAMPLE}; got {restriction!r:.80}."
            )
        restrictions.append({name: _mask(name, chosen, levels) for name, chosen in restriction.items()})
    return restrictions


def require_attribute(name: Any, levels: LevelsByAttribute) -> None:
    if name not in levels:
        raise DesignError(f"{name!r} is not an attribute ({listing(levels)}).{suggestion(name, levels)}")


def _mask(name: str, chosen: Any, levels: LevelsByAttribute) -> np.ndarray:
    """Which of an attribute's levels are `chosen`, which is one level or several."""
    require_attribute(name, levels)
    are_several = np.iterable(chosen) and not isinstance(chosen, str)
    listed = list(chosen) if are_several else [chosen]
    if not listed:
        raise DesignError(f"A restriction lists no level of {name!r}. List some, or leave it out.")
    mask = np.zeros(len(levels[name]), dtype=bool)
    for level in listed:
        mask[level_position(level, tuple(levels[name]), name)] = True
    return mask


def linked_groups(
    levels: LevelsByAttribute, restrictions: list[Restriction], redraw: Sequence[str]
) -> list[LinkedAttributes]:
    """The attributes, in groups that no restriction joins. Those in `redraw` come last in their group."""
    linked_with = {name: {name} for name in levels}
    for restriction in restrictions:
        joined: set[str] = set()
        for name in restriction:
            joined |= linked_with[name]
        for name in joined:
            linked_with[name] = joined
    for name in redraw:
        if len(linked_with[name]) == 1:
            raise DesignError(f"redraw names {name!r}, which is in no restriction. Add one, or leave it out.")

    drawing_order = sorted(levels, key=lambda name: name in redraw)
    groups = []
    for names in dict.fromkeys(frozenset(linked) for linked in linked_with.values()):
        own_levels = {name: levels[name] for name in drawing_order if name in names}
        own_restrictions = [restriction for restriction in restrictions if restriction.keys() <= names]
        groups.append(LinkedAttributes.of(own_levels, own_restrictions, n_kept=len(names.difference(redraw))))
    return groups


@dataclass(frozen=True)
class LinkedAttributes:
    """Attributes that restrictions tie together, in the order of drawing. Any other stands alone."""

    levels: LevelsByAttribute
    classes: list[np.ndarray]
    """For each attribute, the class of each level. The restrictions treat a class's levels alike."""
    weights: list[np.ndarray]
    """For each attribute, a level's weight, by the classes of the earlier attributes and its own."""

    @classmethod
    def of(cls, levels: LevelsByAttribute, restrictions: list[Restriction], n_kept: int) -> LinkedAttributes:
        """The first `n_kept` attributes are even among all that can be completed; the rest, given those."""
        classes = []
        examples = {}
        for name, own in levels.items():
            masks = [restriction[name] for restriction in restrictions if name in restriction]
            class_of_level, examples[name] = row_classes(masks, len(own))
            classes.append(class_of_level)

        completions = [_allowed_combinations(examples, restrictions)]
        for class_of_level in reversed(classes[1:]):
            counts = completions[0] @ np.bincount(class_of_level).astype(object)
            if counts.ndim == n_kept:  # the survey kept these, if only they could be completed at all
                counts = np.minimum(counts, 1)
            completions.insert(0, counts)
        return cls(levels, classes, [_in_lowest_terms(counts) for counts in completions])

    def declare(self) -> dict[str, Expr]:
        """Declare the attributes in the open design. Returns the weights that vary, each with a name."""
        named: dict[str, Expr] = {}
        for place, (name, levels) in enumerate(self.levels.items()):
            # Levels with the same table of weights share one expression.
            by_table: dict[tuple[Any, ...], Expr | int] = {}
            each = []
            for own_class in self.classes[place]:
                table = self._where_reachable(self.weights[place][..., own_class])
                cells = _cells(table)
                if cells not in by_table:
                    by_table[cells] = self._as_expression(table)
                each.append(by_table[cells])

            varying = [weight for weight in by_table.values() if isinstance(weight, Expr)]
            for number, weight in enumerate(varying, start=1):
                named[f"{name}_weight{number}"] = weight
            is_even = not varying and set(each) == {1}
            Paired(name, list(levels), each=None if is_even else each)
        return named

    def _where_reachable(self, table: np.ndarray) -> np.ndarray:
        """The table of a level's weights, with None where the earlier attributes' classes can't occur."""
        is_reachable = np.ones(table.shape, dtype=bool)
        for earlier in range(table.ndim):
            is_possible = self.weights[earlier] > 0
            later_axes = tuple(range(earlier + 1, table.ndim))
            is_reachable &= np.expand_dims(is_possible, later_axes)
        return np.where(is_reachable, table, np.array(None))

    def _as_expression(self, table: np.ndarray) -> Expr | int:
        """A level's weight in terms of the earlier attributes. Where they can't occur, any value will do."""
        *smaller, largest = sorted(set(_cells(table)) - {None})
        weight = largest
        for value in smaller:
            cases = [self._has_classes(classes) for classes in np.argwhere(table == value)]
            weight = where(functools.reduce(operator.or_, cases), value, weight)
        return weight

    def _has_classes(self, classes: np.ndarray) -> Expr:
        """The condition that the first attributes' levels are of these classes."""
        names = list(self.levels)
        conditions = []
        for place, own_class in enumerate(classes):
            name = names[place]
            codes = members(self.classes[place])[own_class]
            conditions.append(isin(ref(name), [self.levels[name][code] for code in codes]))
        return functools.reduce(operator.and_, conditions)

    def chances(self, *names: str) -> np.ndarray:
        """The chance of each combination of these attributes' levels in a profile, on an axis for each."""
        all_names = list(self.levels)
        places = [all_names.index(name) for name in names]
        by_class = np.einsum(self._class_chances(), list(range(len(all_names))), places)
        classes = [self.classes[place] for place in places]
        # A class's chance is shared evenly among its levels.
        class_sizes = [np.bincount(class_of_level)[class_of_level] for class_of_level in classes]
        return by_class[np.ix_(*classes)] / math.prod(np.ix_(*class_sizes))

    def _class_chances(self) -> np.ndarray:
        """The chance of each combination of all the attributes' classes."""
        joint = np.ones(())
        for class_of_level, weights in zip(self.classes, self.weights, strict=True):
            class_weights = weights.astype(float) * np.bincount(class_of_level)
            totals = class_weights.sum(axis=-1, keepdims=True).clip(min=_TINY)
            joint = joint[..., None] * class_weights / totals
        return joint


def _allowed_combinations(examples: dict[str, np.ndarray], restrictions: list[Restriction]) -> np.ndarray:
    """1 for each combination of classes that is allowed, and else 0. `examples` has a level of each class.

    These are Python's integers, so that no count of completions overflows.
    """
    shape = [len(codes) for codes in examples.values()]
    if math.prod(shape) > _MOST_COMBINATIONS:
        raise DesignError(f"The restrictions on {listing(examples)} are too many. Write the design by hand.")
    allowed = np.ones(shape, dtype=object)
    for restriction in restrictions:
        masks = []
        for name, codes in examples.items():
            if name in restriction:
                masks.append(restriction[name][codes])
            else:
                masks.append(np.ones(len(codes), dtype=bool))
        allowed[np.ix_(*masks)] = 0
    return allowed


def _in_lowest_terms(counts: np.ndarray) -> np.ndarray:
    """The smallest whole numbers with the same ratios along the last axis."""
    divisors = np.gcd.reduce(counts, axis=-1, keepdims=True)
    return counts // np.maximum(divisors, 1)


def _cells(table: np.ndarray) -> tuple[Any, ...]:
    return tuple(table.ravel().tolist())
