"""The layout of a Qualtrics export: its extra header rows, and the columns that hold each task's profiles."""

import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from artstat.data.lossless import lossless_values
from artstat.data.spellings import folded
from artstat.data.table import Table
from artstat.errors import DataError, listing

_FIELD = re.compile(
    r"(?P<prefix>[a-z]\w*)[-.](?P<task>\d{1,4})[-.](?:(?P<profile>\d{1,4})[-.])?(?P<slot>\d{1,4})", re.ASCII
)
"""F-task-slot names an attribute, and F-task-profile-slot holds its level. R turns the dashes into dots."""
_SET_BY_SCRIPT = re.compile(r"^x?__js_")
"""Qualtrics puts this before a field that JavaScript sets. R adds the x."""
_MOST_EXTRA_HEADERS = 2  # a row of labels, and a row of import ids

# What a field has in the place of a profile's number.
_ATTRIBUTE = 0
_LEFT = 1
_RIGHT = 2


class Slot(NamedTuple):
    """One line of a task's table of profiles: the headers of its three columns, or one respondent's cells."""

    attribute: str
    left: str
    right: str


class _FieldPlace(NamedTuple):
    task: int
    slot: int
    profile: int


def task_layout(export: Table, prefix: str | None) -> dict[int, list[Slot]]:
    """The headers of each task's slots, by the task's number and in its order."""
    conjoints = _fields_by_conjoint(export)
    prefix = _chosen_prefix(prefix, list(conjoints))
    fields = conjoints[prefix]
    for place in sorted(fields):
        if place.profile > _RIGHT:
            raise DataError(
                f"Column {fields[place]!r} is for profile {place.profile}. "
                "artstat tests tasks that compare two profiles."
            )

    layout: dict[int, list[Slot]] = {}
    for task, slot in sorted({(place.task, place.slot) for place in fields}):
        headers = []
        for profile in (_ATTRIBUTE, _LEFT, _RIGHT):
            place = _FieldPlace(task, slot, profile)
            header = fields.get(place) or export.require(_field_name(prefix, place), "part of the conjoint")
            headers.append(header)
        layout.setdefault(task, []).append(Slot(*headers))
    return layout


def _fields_by_conjoint(export: Table) -> dict[str, dict[_FieldPlace, str]]:
    """The header of each field, by the prefix of its conjoint."""
    by_prefix: dict[str, dict[_FieldPlace, str]] = {}
    for header in export.frame.columns:
        field = _FIELD.fullmatch(_plain_name(header))
        if field is not None:
            place = _FieldPlace(int(field["task"]), int(field["slot"]), int(field["profile"] or _ATTRIBUTE))
            fields = by_prefix.setdefault(field["prefix"].upper(), {})
            # A survey may declare a field both with and without __js_, and fill just one.
            if place not in fields or _n_filled(export, header) > _n_filled(export, fields[place]):
                fields[place] = header

    # Other questions may have such names too, but not for both attributes and levels.
    conjoints = {}
    for prefix, fields in by_prefix.items():
        profiles = {place.profile for place in fields}
        if _ATTRIBUTE in profiles and _LEFT in profiles:
            conjoints[prefix] = fields
    if not conjoints:
        raise DataError(
            "The export has no conjoint columns, such as F-1-1 for an attribute and F-1-1-1 for its level. "
            f"Export the embedded data too. Its columns are {listing(export.frame.columns)}."
        )
    return conjoints


def _plain_name(header: str) -> str:
    return _SET_BY_SCRIPT.sub("", folded(header))


def _n_filled(export: Table, header: str) -> int:
    return int(export.texts(header).count())


def _chosen_prefix(given: str | None, prefixes: list[str]) -> str:
    if not given and len(prefixes) == 1:
        return prefixes[0]
    prefix = _plain_name(given or "").rstrip("-.").upper()
    if prefix not in prefixes:
        raise DataError(f"Set prefix= to the conjoint that you want. The export has {listing(prefixes)}.")
    return prefix


def _field_name(prefix: str, place: _FieldPlace) -> str:
    if place.profile == _ATTRIBUTE:
        return f"{prefix}-{place.task}-{place.slot}"
    return f"{prefix}-{place.task}-{place.profile}-{place.slot}"


class RespondentRows:
    """The export without its extra header rows. A column answers to its name or to its label."""

    def __init__(self, export: Table, field: str) -> None:
        """`field` is a header of the conjoint. Its label is its name, by which the row of labels is known."""
        self._by_label: dict[str, list[str]] = {}
        n_extra = 0
        for row, cell in enumerate(cell_texts(export, field)[:_MOST_EXTRA_HEADERS]):
            if _with_dashes(cell) == _with_dashes(field):
                for header, label in export.frame.iloc[row].items():
                    self._by_label.setdefault(folded(str(label)), []).append(header)
            elif "ImportId" not in cell:
                break
            n_extra += 1
        self.table = export.only(slice(n_extra, None))

    def find(self, name: str) -> str | None:
        """The header with this name, or else the only one with this label."""
        header = self.table.find(name)
        if header:
            return header
        labelled = self._by_label.get(folded(name), [])
        return labelled[0] if len(labelled) == 1 else None

    def require(self, name: str, role: str) -> str:
        """As `find`, for a column that must be there."""
        return self.find(name) or self.table.require(name, role)

    def identifiers(self, name: str | None) -> list[object]:
        """Each row's respondent: by this column, or the response id, or else the row's number."""
        header = self.require(name, "the respondent") if name else self.find("ResponseId")
        if header is None:
            return list(range(1, len(self.table) + 1))
        return lossless_values(self.table, header).tolist()


def _with_dashes(name: str) -> str:
    return _plain_name(name).replace(".", "-")


def cell_texts(table: Table, header: str, written: Collection[str] = ()) -> list[str]:
    """The cells as text. A labelled column gives its labels, unless `written` spells its numbers."""
    cells = table.as_compared(header, written) if table.labels(header) else table.texts(header)
    return ["" if pd.isna(cell) else str(cell) for cell in cells]
