"""`conjoint_design`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, design_of
from artstat.conjoint.contradictions import contradictions, refuse_forbidden
from artstat.conjoint.restrictions import (
    Linked,
    checked_restrictions,
    linked_groups,
    require_attribute,
)
from artstat.conjoint.tasks import as_names, lossless_values
from artstat.data.spellings import folded
from artstat.data.table import Table, read_table
from artstat.errors import DataError, listing
from artstat.language.blueprint import Blueprint
from artstat.language.variables import SIDES, Outcome, declaring_in
from artstat.system.cautions import warn

_MOST_LEVELS = 50
"""A paired column with more is taken for an id or a measurement, unless it is named."""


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
    outcomes, named = (
        list(dict.fromkeys(as_names(outcome))),
        None if attributes is None else as_names(attributes),
    )
    table = read_table(tasks, expected=outcomes)
    columns = [column for name in outcomes for column in _outcome_columns(table, name)]
    if named is None and _has_unnamed_ratings(table, columns):
        warn("'rating' is taken for an outcome. Name it in outcome=, or else in attributes=.")
        columns += _outcome_columns(table, "rating")
    levels = {name: _levels(table, name) for name in named or _paired_names(table, columns)}
    if named is None:
        for name in [name for name, own in levels.items() if len(own) > _MOST_LEVELS]:
            count = len(levels.pop(name))
            warn(f"{name!r} has {count:,} values, so it is left out. To keep it, list it in attributes=.")
    if not levels:
        raise DataError(
            "The data has no attributes, which are pairs of columns name_left and name_right. Turn one row "
            "per profile into one row per task with read_conjoint."
        )
    forbidden, redrawn = (
        checked_restrictions(restrictions, levels),
        list(dict.fromkeys(as_names(redraw or ()))),
    )
    for name in redrawn:
        require_attribute(name, levels)
    codes = {
        name: np.stack([table.codes(f"{name}_{side}", own) for side in SIDES]).astype(np.intp)
        for name, own in levels.items()
    }
    refuse_forbidden(table, forbidden, levels, codes)
    groups = linked_groups(levels, forbidden, redrawn)
    design = _design_of(list(dict.fromkeys(columns)), groups)
    for caution in contradictions(groups, codes):
        warn(caution)
    return design


def _design_of(outcomes: list[str], groups: list[Linked]) -> Design:
    """From objects, and never from text, since the names and levels come from a file."""
    blueprint = Blueprint()
    with declaring_in(blueprint.variables):
        for name in outcomes:
            Outcome(name)
        named_weights = {name: weight for group in groups for name, weight in group.declare().items()}
    taken = {*blueprint.variables, *blueprint.profile_columns()}
    blueprint.definitions |= {name: weight for name, weight in named_weights.items() if name not in taken}
    return design_of(blueprint)


def _outcome_columns(table: Table, name: str) -> list[str]:
    sides = [f"{name}_{side}" for side in SIDES]
    if table.find(name) is None and all(map(table.find, sides)):
        return sides
    table.require(name, "the outcome")
    return [name]


def _has_unnamed_ratings(table: Table, outcomes: list[str]) -> bool:
    header = table.find("rating_left")
    if not header or not table.find("rating_right") or header in map(table.find, outcomes):
        return False
    return lossless_values(table, header).dtype.kind in "if"


def _paired_names(table: Table, outcomes: list[str]) -> Iterator[str]:
    others = set(map(table.find, outcomes))
    for header in (header for header in table.frame.columns if header not in others):
        name, _, side = header.strip().rpartition("_")
        if name and folded(side) == SIDES[0] and table.find(f"{name}_{SIDES[1]}"):
            yield name


def _levels(table: Table, name: str) -> list[Any]:
    """In the order of a categorical column; otherwise sorted, with numbers in text by their size."""
    if "`" in name or not name.isprintable():
        raise DataError(
            f"An attribute's name can't have a backtick or a line break. Rename the columns of {name!r}."
        )
    headers = [table.require(f"{name}_{side}", "an attribute") for side in SIDES]
    sides = [
        table.as_compared(x, ()) if table.shows_labels(x) else lossless_values(table, x) for x in headers
    ]
    for header, cells in zip(headers, sides, strict=True):
        if cells.hasnans:
            row = int(cells.isna().to_numpy().argmax())
            raise DataError(
                f"Column {header!r} is empty in {table.where(row)}, and every profile needs a level. Fill in "
                f'the level (pandas reads "None" as empty), or list the others in attributes=.'
            )
    if len({cells.dtype.kind in "biuf" for cells in sides}) > 1:
        sides = [table.texts(header) for header in headers]
    seen = pd.concat([cells.astype(object) for cells in sides]).unique().tolist()
    seen = [int(x) if isinstance(x, bool) or (isinstance(x, float) and x.is_integer()) else x for x in seen]
    if not all(isinstance(x, str | int | float) for x in seen):
        raise DataError(f"The levels of {name!r} must be text or numbers; got {listing(seen, 3)}.")
    declared = [str(x).strip() for x in getattr(table.frame[headers[0]].dtype, "categories", ())]
    place = {level: place for place, level in enumerate(declared)}
    return sorted(seen, key=lambda x: (place.get(str(x), len(place)), _natural(x)))


def _natural(level: Any) -> list[Any]:
    if not isinstance(level, str):
        return ["", level]
    return [int(x) if i % 2 else x.casefold() for i, x in enumerate(re.split(r"(\d{1,18})", level))] + [level]
