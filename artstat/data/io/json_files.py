"""Read a table from JSON: records, JSON Lines, or columns."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from artstat.data.io.header import Sheet
from artstat.data.io.packing import refuse_too_many_cells
from artstat.errors import DataError, listing

_START = re.compile(rb'\s*(?:\[\s*)?\{\s*["}]|\s*\[\s*[\[\]]')
_SPACE = re.compile(r"\s*")


def is_json(text: bytes) -> bool:
    return bool(_START.match(text))


def read_json(text: bytes) -> Sheet:
    documents = list(_documents(text.decode()))
    records = [_flat(record) for record in (documents if len(documents) > 1 else _records(documents[0]))]
    headers = dict.fromkeys(header for record in records for header in record)
    refuse_too_many_cells(len(headers) * len(records), len(text))
    # As objects, so that a gap doesn't turn long whole numbers into floats.
    columns = {
        header: pd.Series([record.get(header) for record in records], dtype=object) for header in headers
    }
    return Sheet(pd.DataFrame(columns))


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(object_pairs_hook=_without_repeats), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise DataError(f"its JSON is broken on line {error.lineno} ({error.msg}). Correct it.") from None
        yield document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise DataError(f"a JSON object has the key {listing(repeated)} twice. Rename or remove one.")
    return record


def _records(document: Any) -> list[Any]:
    """The rows of one document, in the layouts that pandas, jsonlite and web services write."""
    if not isinstance(document, dict):
        return document
    parts = list(document.values())
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return [
            _without_repeats(list(zip(document["columns"], row, strict=True))) for row in document["data"]
        ]
    tables = [part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)]
    if len(tables) > 1:
        raise DataError("its JSON holds several lists of records. Save the one with the data alone.")
    if tables:
        return tables[0]
    if all(isinstance(part, list) for part in parts):
        if len(set(map(len, parts))) > 1:
            raise DataError("its JSON columns differ in length. Give each one value per row.")
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if not all(isinstance(part, dict) for part in parts):
        return [document]
    if all(key.isdigit() for key in document):
        return parts
    rows: dict[str, dict[str, Any]] = {}
    for header, cells in document.items():
        for row, cell in cells.items():
            rows.setdefault(row, {})[header] = cell
    return list(rows.values())


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    """{"a": {"b": 1}} gives the column a.b, and a list stays as its JSON text."""
    if not isinstance(record, dict):
        raise DataError('its JSON names no columns. Write each row as an object, as in {"arm": "A", "y": 1}.')
    cells: list[tuple[str, Any]] = []
    for key, cell in record.items():
        if isinstance(cell, dict):
            cells += _flat(cell, f"{prefix}{key}.").items()
        else:
            cells.append((f"{prefix}{key}", json.dumps(cell) if isinstance(cell, list) else cell))
    return _without_repeats(cells)
