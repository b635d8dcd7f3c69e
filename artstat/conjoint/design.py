"""`conjoint_design`: the usual design of a conjoint, made from the levels that its tasks show."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, design_of
from artstat.conjoint.contradictions import contradictions, refuse_forbidden
from artstat.conjoint.restrictions import (
    LinkedAttributes,
    checked_restrictions,
    linked_groups,
    require_attribute,
)
from artstat.conjoint.tasks import as_names
from artstat.data.lossless import lossless_values
from artstat.data.spellings import folded
from artstat.data.table import Table, read_table
from artstat.data.twins import refuse_twins
from artstat.errors import DataError, listing
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import Expr
from artstat.language.variables import SIDES, Outcome, declaring_in
from artstat.system.cautions import warn

_MOST_LEVELS = 50
"""A paired column with more is taken for an id or a measurement, unless it is named."""
_DIGITS = re.compile(r"(\d{1,18})")
"""The bound keeps a hostile cell from making a huge integer."""


def conjoint_design(
    tasks: Any,
    *,
    outcome: str | Sequence[str],
    attributes: Sequence[str] | None = None,
    restrictions: Sequence[Mapping[str, Any]] | None = None,
    redraw: str | Sequence[str] | None = None,
) -> Design:
    """The design in which each attribute's levels, as seen in `tasks`, are equally likely and independent.

    It warns where the data contradict that. Print it, and check it against what the survey really did.

    Parameters
    ----------
    tasks
        A row per task, as from `read_conjoint` or `read_qualtrics`; or a path.
    outcome
        The choice or the rating, or a list of all of them. Numbers named `rating` count as one.
    attributes
        By default, every pair of columns `name_left` and `name_right` that is no outcome.
    restrictions
        Each gives levels that never occur together in a profile, by attribute, as in
        `{"Job": ["Doctor", "Lawyer"], "Education": "School"}`.
    redraw
        The attributes that the survey drew again, together, if a profile was forbidden. By default it drew
        the whole profile again, so that all allowed ones are equally likely.

    Returns
    -------
    Design
        It declares the outcomes and the attributes.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> print(art.conjoint_design(tasks, outcome="selected", attributes=["Party", "Sex"]))
    selected ~ Outcome()
    Party ~ Paired(["Centre", "Left", "Right"])
    Sex ~ Paired(["Female", "Male"])
    """
    outcomes = _distinct_names(outcome)
    named_attributes = None if attributes is None else as_names(attributes)
    table = read_table(tasks, expected=outcomes)
    outcome_columns = []
    for name in outcomes:
        outcome_columns += _outcome_columns(table, name)
    if named_attributes is None and _has_unnamed_ratings(table, outcome_columns):
        warn("'rating' is taken for an outcome. Name it in outcome=, or else in attributes=.")
        outcome_columns += _outcome_columns(table, "rating")
    levels = _levels_by_attribute(table, named_attributes, outcome_columns)

    forbidden = checked_restrictions(restrictions, levels)
    redrawn = _distinct_names(redraw or ())
    for name in redrawn:
        require_attribute(name, levels)
    codes = {name: _codes_by_side(table, name, own) for name, own in levels.items()}
    refuse_forbidden(table, forbidden, levels, codes)

    groups = linked_groups(levels, forbidden, redrawn)
    design = _declared_design(_distinct_names(outcome_columns), groups)
    for caution in contradictions(groups, codes):
        warn(caution)
    return design


def _distinct_names(names: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys(as_names(names)))


def _declared_design(outcomes: list[str], groups: list[LinkedAttributes]) -> Design:
    """It is built from objects, and never from text, since the names and levels come from a file."""
    blueprint = Blueprint()
    named_weights: dict[str, Expr] = {}
    with declaring_in(blueprint.variables):
        for name in outcomes:
            Outcome(name)
        for group in groups:
            named_weights |= group.declare()
    taken = {*blueprint.variables, *blueprint.profile_columns()}
    for name, weight in named_weights.items():
        if name not in taken:
            blueprint.definitions[name] = weight
    return design_of(blueprint)


def _sides_of(name: str) -> list[str]:
    return [f"{name}_{side}" for side in SIDES]


def _outcome_columns(table: Table, name: str) -> list[str]:
    """A choice's one column, or a rating's two."""
    if table.find(name) is None and all(table.find(column) for column in _sides_of(name)):
        return _sides_of(name)
    table.require(name, "the outcome")
    return [name]


def _has_unnamed_ratings(table: Table, outcome_columns: list[str]) -> bool:
    """Whether `read_qualtrics`' columns of ratings are there with numbers, and are not yet outcomes."""
    header = table.find("rating_left")
    if not header or not table.find("rating_right"):
        return False
    if any(table.find(column) == header for column in outcome_columns):
        return False
    return lossless_values(table, header).dtype.kind in "if"


def _levels_by_attribute(
    table: Table, named: list[str] | None, outcome_columns: list[str]
) -> dict[str, list[Any]]:
    """The levels of the `named` attributes, or else of all that the table seems to have."""
    names = named or _paired_names(table, outcome_columns)
    all_levels = {name: _levels(table, name) for name in names}
    levels = {}
    for name, own in all_levels.items():
        if named is None and len(own) > _MOST_LEVELS:
            warn(f"{name!r} has {len(own):,} values, so it is left out. To keep it, list it in attributes=.")
        else:
            levels[name] = own
    if not levels:
        raise DataError(
            "The data has no attributes, which are pairs of columns name_left and name_right. Turn one row "
            "per profile into one row per task with read_conjoint."
        )
    return levels


def _paired_names(table: Table, outcome_columns: list[str]) -> Iterator[str]:
    """The names that have a column for each side, and are no outcome."""
    outcome_headers = {table.find(column) for column in outcome_columns}
    left, right = SIDES
    for header in table.frame.columns:
        if header in outcome_headers:
            continue
        name, _, side = header.strip().rpartition("_")
        if name and folded(side) == left and table.find(f"{name}_{right}"):
            yield name if name.isprintable() else " ".join(name.split())  # it finds the same columns


def _levels(table: Table, name: str) -> list[Any]:
    """An attribute's levels, in the order of a categorical column, or else sorted."""
    if "`" in name or not name.isprintable():
        raise DataError(
            f"An attribute's name can't have a backtick or a line break. Rename the columns of {name!r}."
        )
    headers = [table.require(column, "an attribute") for column in _sides_of(name)]
    seen = _values_seen(table, headers)
    refuse_twins(name, seen)
    if not all(isinstance(level, str | int | float) for level in seen):
        raise DataError(f"The levels of {name!r} must be text or numbers; got {listing(seen, 3)}.")

    categories = getattr(table.frame[headers[0]].dtype, "categories", ())
    place_of = {str(category).strip(): place for place, category in enumerate(categories)}

    def order(level: Any) -> tuple[int, list[Any]]:
        return place_of.get(str(level), len(place_of)), _natural_order(level)

    return sorted(seen, key=order)


def _values_seen(table: Table, headers: list[str]) -> list[Any]:
    """The distinct values of an attribute's two columns. If only one is numeric, both are read as text."""
    sides = [_level_cells(table, header) for header in headers]
    for header, cells in zip(headers, sides, strict=True):
        if cells.hasnans:
            row = int(cells.isna().to_numpy().argmax())
            raise DataError(
                f"Column {header!r} is empty in {table.where(row)}, and every profile needs a level. Fill in "
                'the level (pandas reads "None" as empty), or list the others in attributes=.'
            )
    left_is_numeric, right_is_numeric = (cells.dtype.kind in "biuf" for cells in sides)
    if left_is_numeric != right_is_numeric:
        sides = [table.texts(header) for header in headers]
    values = pd.concat([cells.astype(object) for cells in sides]).unique().tolist()
    return [_as_level(value) for value in values]


def _level_cells(table: Table, header: str) -> pd.Series:
    if table.shows_labels(header):
        return table.as_compared(header, ())
    return lossless_values(table, header)


def _as_level(value: Any) -> Any:
    """Truth values and whole numbers become integers."""
    is_whole = isinstance(value, float) and value.is_integer()
    return int(value) if is_whole or isinstance(value, bool) else value


def _natural_order(level: Any) -> list[Any]:
    """A key that ignores case, and sorts numbers in text by size: "9 years" before "10 years"."""
    if not isinstance(level, str):
        return ["", level]
    key: list[Any] = []
    for place, part in enumerate(_DIGITS.split(level)):
        is_number = place % 2 == 1
        key.append(int(part) if is_number else part.casefold())
    key.append(level)  # for levels that differ only in case
    return key


def _codes_by_side(table: Table, name: str, levels: list[Any]) -> np.ndarray:
    """An attribute's codes, as (sides, tasks)."""
    return np.stack([table.codes(column, levels) for column in _sides_of(name)]).astype(np.intp)
