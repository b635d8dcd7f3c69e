"""Choose among the tables of one file: a workbook's sheets, or the data frames of an R workspace."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from artstat.data.io.header import expected_hits
from artstat.data.spellings import folded
from artstat.errors import DataError, listing, suggestion


@dataclass(frozen=True)
class Wanted:
    """What is looked for in a file. `part` is the name after # in its path."""

    file_name: str
    columns: Collection[str]
    part: str | None = None

    def named(self, names: Collection[str], kind: str) -> str | None:
        """The table that the path names, if it names one."""
        if self.part is None or self.part in names:
            return self.part
        similar = [name for name in names if folded(name) == folded(self.part)]
        if len(similar) != 1:
            raise DataError(
                f"it has no {kind} {self.part!r}, only {listing(names)}.{suggestion(self.part, names)}"
            )
        return similar[0]

    def best(self, headers: Mapping[str, Sequence[str]], kind: str) -> str:
        """The one table with the most wanted columns. If none has any, the first that is over one wide."""
        hits = {name: expected_hits(header, self.columns) for name, header in headers.items()}
        most = max(hits.values())
        if not most:
            return max(headers, key=lambda name: sum(bool(cell.strip()) for cell in headers[name]) > 1)
        leaders = [name for name in hits if hits[name] == most]
        if len(leaders) > 1:
            raise DataError(
                f"the {kind}s {listing(leaders)} have the wanted columns alike. Name the one with the data "
                f"after the path, as in {f'{self.file_name}#{leaders[-1]}'!r}."
            )
        return leaders[0]
