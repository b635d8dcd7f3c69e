"""Read a table from JSON: records, JSON Lines, or columns.

Python's `json` module parses the text. `pandas.read_json` and `json_normalize` would turn a column of long
ids that has a gap into floats.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from artstat.data.io.packing import refuse_too_many_cells
from artstat.data.io.sheets import Sheet
from artstat.errors import DataError, listing

Record = dict[str, Any]

_START = re.compile(rb'\s*(?:\[\s*)?\{\s*["}]|\s*\[\s*[\[\]]')
"""An object, or an array of objects or of arrays. A bare bracket could start a CSV file's header."""
_NOT_SPACE = re.compile(r"\S")


def is_json(content: bytes) -> bool:
    return bool(_START.match(content))


def read_json(content: bytes) -> Sheet:
    """The table in UTF-8 text."""
    documents = _parse_documents(content.decode())
    records = documents if len(documents) > 1 else _records_of(documents[0])
    rows = [_flattened(record) for record in records]

    headers: Record = {}
    for row in rows:
        headers.update(row)
    refuse_too_many_cells(len(headers) * len(rows), len(content))
    columns = {}
    for header in headers:
        columns[header] = pd.Series([row.get(header) for row in rows], dtype=object)
    return Sheet(pd.DataFrame(columns))


def _parse_documents(text: str) -> list[Any]:
    """The JSON values that follow each other in the text. JSON Lines has one for each row."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    documents = []
    start = _NOT_SPACE.search(text)
    while start is not None:
        try:
            document, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise DataError(f"its JSON is broken on line {error.lineno} ({error.msg}). Correct it.") from None
        documents.append(document)
        start = _NOT_SPACE.search(text, end)
    return documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        repeated = [key for key, count in counts.items() if count > 1]
        raise DataError(f"a JSON object has the key {listing(repeated)} twice. Rename or remove one.")
    return record


def _records_of(document: Any) -> list[Any]:
    """The rows of one document, in the layouts that pandas, jsonlite and web services write."""
    if not isinstance(document, dict):
        return document
    if document.keys() - {"index"} == {"columns", "data"}:
        return _records_from_rows(document["columns"], document["data"])

    parts = list(document.values())
    tables = [part for part in parts if _is_list_of_records(part)]
    if len(tables) > 1:
        raise DataError("its JSON holds several lists of records. Save the one with the data alone.")
    if tables:
        return tables[0]
    if all(isinstance(part, list) for part in parts):
        return _records_from_lists(document)
    if all(isinstance(part, dict) for part in parts):
        return _records_from_objects(document)
    return [document]


def _is_list_of_records(part: Any) -> bool:
    return isinstance(part, list) and len(part) > 0 and isinstance(part[0], dict)


def _records_from_rows(headers: list[str], rows: Iterable[Iterable[Any]]) -> list[Record]:
    records = []
    for row in rows:
        pairs = list(zip(headers, row, strict=True))
        records.append(_without_repeats(pairs))
    return records


def _records_from_lists(columns: dict[str, list[Any]]) -> list[Record]:
    if len({len(cells) for cells in columns.values()}) > 1:
        raise DataError("its JSON columns differ in length. Give each one value per row.")
    return _records_from_rows(list(columns), zip(*columns.values(), strict=True))


def _records_from_objects(document: dict[str, Record]) -> list[Record]:
    """The rows of an object that has one object for each numbered row, or else one for each column."""
    if all(key.isdigit() for key in document):
        return list(document.values())
    records: dict[str, Record] = {}
    for header, cells in document.items():
        for row_name, cell in cells.items():
            record = records.setdefault(row_name, {})
            record[header] = cell
    return list(records.values())


def _flattened(record: Any, prefix: str = "") -> Record:
    """One row's cells. {"a": {"b": 1}} gives the column a.b, and a list stays as its JSON text."""
    if not isinstance(record, dict):
        raise DataError('its JSON names no columns. Write each row as an object, as in {"arm": "A", "y": 1}.')
    cells: list[tuple[str, Any]] = []
    for key, cell in record.items():
        header = f"{prefix}{key}"
        if isinstance(cell, dict):
            cells.extend(_flattened(cell, f"{header}.").items())
        elif isinstance(cell, list):
            cells.append((header, json.dumps(cell)))
        else:
            cells.append((header, cell))
    return _without_repeats(cells)
