"""Read a folder of Parquet files as one table, and tell whether the files' names give its rows an order."""

import re
from collections import defaultdict
from pathlib import Path, PurePath

from artstat.data.io.arrow import read_parquet_files
from artstat.data.io.sheets import Sheet
from artstat.errors import DataError

_NUMBER = re.compile(r"(\d+)", re.ASCII)
_YEAR = re.compile(r"(19|20)\d\d")
_DATE_KEYS = ("date", "dt", "ds", "day")
_PERIOD_KEYS = ("year", "month", "week", "wave", "batch", "period", "round", *_DATE_KEYS, "hour", "minute")
"""The keys of partitions that follow time, from the longest period to the shortest."""


def read_folder(folder: Path) -> Sheet:
    """A partition such as day=3 becomes a column."""
    names = sorted(_data_files(folder), key=_by_numbers)
    if not names:
        raise DataError("it is a folder with no files of data. Give a file, or a folder of Parquet files.")
    sheet = read_parquet_files(folder, names)
    if not _are_in_sequence([name.parts for name in names]):
        sheet.has_own_order = False
    elif len(names) > 1:
        first = names[0].as_posix()
        last = names[-1].as_posix()
        sheet.notes.append(f"Read {len(names):,} files, in their numbers' order from {first!r} to {last!r}.")
    return sheet


def _data_files(folder: Path) -> list[PurePath]:
    """Relative to the folder. A writer's own records, such as _SUCCESS, start with _ or a dot."""
    for log in ("_delta_log", ".hoodie"):
        if (folder / log).is_dir():
            raise DataError(
                f"it has a {log}, so some of its files may hold rows that were deleted or replaced. Read it "
                "with the library that wrote it, and pass the table."
            )
    names: list[PurePath] = []
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(_is_hidden(part) for part in name.parts):
            names.append(name)
    return names


def _is_hidden(part: str) -> bool:
    return part.startswith(("_", ".")) and "=" not in part


def _by_numbers(name: PurePath) -> list[list[str | int]]:
    """A key by which part-2 comes before part-10."""
    key = []
    for part in name.parts:
        pieces = _NUMBER.split(part)  # text and numbers in turn
        key.append([int(piece) if place % 2 else piece for place, piece in enumerate(pieces)])
    return key


def _are_in_sequence(paths: list[tuple[str, ...]], finest_so_far: int = -1) -> bool:
    """Whether these paths, which are sorted, are numbered as a sequence at every depth.

    `finest_so_far` is the place in `_PERIOD_KEYS` of the partition that they lie in.
    """
    if len(paths) == 1:
        return True
    within: dict[str, list[tuple[str, ...]]] = defaultdict(list)
    for path in paths:
        within[path[0]].append(path[1:])
    siblings = list(within)

    if len(siblings) > 1:
        if not _differ_in_one_number_or_date(siblings):
            return False
        key, is_partition, _ = siblings[0].lower().partition("=")
        if is_partition:
            key = key.rpartition("_")[2]  # as in event_date
            if key not in _PERIOD_KEYS[finest_so_far + 1 :] or _may_have_restarted(siblings):
                return False
            finest_so_far = _PERIOD_KEYS.index(key)
    return all(_are_in_sequence(inner, finest_so_far) for inner in within.values())


def _differ_in_one_number_or_date(names: list[str]) -> bool:
    """Random ids differ in their letters too, and a date that ends in its year doesn't sort as it ran."""
    split = [_NUMBER.split(name) for name in names]
    if any(pieces[::2] != split[0][::2] for pieces in split):
        return False
    fields = list(zip(*(pieces[1::2] for pieces in split), strict=True))
    varying = [place for place, field in enumerate(fields) if len(set(field)) > 1]
    if len(varying) == 1:
        # Eight digits, such as 29122023, may be a date too.
        return all(
            len(digits) != 8 or digits[0] == "0" or _YEAR.match(digits) for digits in fields[varying[0]]
        )
    return any(all(map(_YEAR.fullmatch, field)) for field in fields[: varying[0] + 1])


def _may_have_restarted(partitions: list[str]) -> bool:
    """Whether plain numbers have a gap, as weeks 1, 2, 51 and 52 do."""
    values = [name.partition("=")[2] for name in partitions]
    if not all(value.isdecimal() and not _YEAR.match(value) for value in values):
        return False
    return int(values[-1]) - int(values[0]) >= len(values)
