"""A file of finished groups of experiments, which is only ever appended to.

Each line is a JSON object. The first is a header, with the format's name and the versions that began the
file. Each of the others has a scenario's number, with either its settings and their version, or one group's
tally.
"""

import json
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from artstat.display.result import plain
from artstat.errors import ArtError
from artstat.planning.scenario import Scenario, Tally
from artstat.stored import OLD_STATISTICS

FilePath = str | os.PathLike[str]

_FORMAT = "artstat power checkpoint"
VERSION = 4
"""Version 1 had other default settings. Up to version 2 a tally held counts, and looks had other rules. Up to
version 3, copies were drawn in other blocks, and for looks that couldn't stop the test too."""


@dataclass(frozen=True)
class _Counts:
    """A group's tally up to version 2."""

    rejections: int
    pvalues: list[float] | None
    events: dict[str, int]
    by_look: list[int] | None = None

    def as_tally(self, scenario: Scenario, group: int) -> Tally:
        """Return rows that have these counts. Which p-value went with which row is unknown, and unused."""
        n_others = scenario.group_size(group) - self.rejections
        columns: dict[str, list[Any]] = {"rejected": [True] * self.rejections + [False] * n_others}
        columns["rows"] = [scenario.n] * scenario.group_size(group)
        if self.by_look is not None and scenario.looks is not None:
            looks = [look for look, count in enumerate(self.by_look, 1) for _ in range(count)]
            columns["look"] = looks + [len(self.by_look)] * n_others
            columns["rows"] = [scenario.looks.at[look - 1] for look in columns["look"]]
        if self.pvalues is not None:
            columns["pvalue"] = self.pvalues
        return Tally(columns, self.events)


def _read_tally(fields: dict[str, Any]) -> Tally | _Counts:
    return _Counts(**fields) if "rejections" in fields else Tally(**fields)


class Checkpoint:
    """Scenarios are numbered in the order in which a study reaches them, which its seed fixes."""

    def __init__(self, path: FilePath) -> None:
        from importlib.metadata import version

        if not isinstance(path, str | os.PathLike):
            raise ArtError(f"checkpoint must be the path of a file; got {path!r:.80}.")
        self.path = Path(os.path.expanduser(path))
        self._own_header = {"format": _FORMAT, "artstat": version("artstat"), "numpy": version("numpy")}
        self._file_header = self._own_header
        self.version = VERSION
        """That of its settings. An older file keeps its own, for all the scenarios that are added."""
        self._identities: dict[int, dict[str, Any]] = {}
        self._tallies: dict[int, dict[int, Tally | _Counts]] = {}  # by scenario, then by group
        self._complete_bytes = 0  # the length of the file's whole lines
        self._read()

    @property
    def seed(self) -> int | None:
        """The seed of the study that began the file, or None if the file is new."""
        if not self._identities:
            return None
        return self._identities[0]["seed"]

    def statistic(self, scenario: int) -> str:
        """Return the statistic that the file has for a scenario, or else for its first."""
        return self._identities.get(scenario, self._identities[0])["statistic"]

    def saved_tallies(self, number: int, scenario: Scenario) -> dict[int, Tally]:
        """Return a scenario's tallies by group, as the file had them when it was opened."""
        tallies = {}
        for group, saved in self._tallies.get(number, {}).items():
            tallies[group] = saved if isinstance(saved, Tally) else saved.as_tally(scenario, group)
        return tallies

    def notes(self, scenario: int) -> list[str]:
        """Return a note if some of a scenario's experiments come from another version of artstat or NumPy.

        That is no obstacle, since `claim` has seen that both versions simulate and score alike.
        """
        other_versions = []
        for package, version in self._file_header.items():
            if version != self._own_header[package]:
                other_versions.append(f"{package} {version}")
        if not other_versions or scenario not in self._tallies:
            return []
        return [
            f"The checkpoint was begun with {' and '.join(other_versions)}, and its experiments were kept. A "
            "run from the start may give a slightly different estimate."
        ]

    def claim(self, scenario: int, identity: dict[str, Any]) -> None:
        """Record a scenario's settings, or refuse if the file has others in its place."""
        if scenario not in self._identities:
            self._append({"scenario": scenario, "version": self.version, "settings": identity})
            return
        for name, value in identity.items():
            saved = self._identities[scenario].get(name)
            if saved != value:
                raise ArtError(
                    f"The checkpoint {self.path} is from other settings: its {name} was "
                    f"{saved!s:.200}, not {value!s:.200}. Restore them, or choose another path."
                )

    def save(self, scenario: int, group: int, tally: Tally) -> None:
        """Add a finished group to the file."""
        self._append({"scenario": scenario, "group": group, "tally": plain(asdict(tally))})

    def _read(self) -> None:
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return
        except OSError as error:
            raise ArtError(f"The checkpoint {self.path} can't be read: {error.strerror}.") from None
        if not _starts_as_checkpoint(content):
            raise ArtError(f"{self.path} is not a checkpoint, and was left alone. Choose another path.")

        self._complete_bytes = content.rfind(b"\n") + 1  # a crash may have cut the last line short
        try:
            self._read_lines(content[: self._complete_bytes].splitlines())
        except (ValueError, KeyError, TypeError):
            raise ArtError(f"The checkpoint {self.path} is damaged. Delete it to start again.") from None
        if self.version > VERSION:
            raise ArtError(
                f"The checkpoint {self.path} is from a later artstat. Upgrade artstat to resume it."
            )

    def _read_lines(self, lines: list[bytes]) -> None:
        if not lines:
            return
        header = json.loads(lines[0])
        self._file_header = {name: header[name] for name in self._own_header}
        for line in lines[1:]:
            record = json.loads(line)
            scenario = record["scenario"]
            if "settings" in record:
                self.version = record.get("version", 1)
                if self.version > VERSION:
                    return  # its other lines may mean anything
                self._identities[scenario] = _with_todays_names(record)
            else:
                by_group = self._tallies.setdefault(scenario, {})
                by_group[record["group"]] = _read_tally(record["tally"])

    def _append(self, record: dict[str, Any]) -> None:
        text = json.dumps(record) + "\n"
        if self._complete_bytes == 0:
            text = json.dumps(self._own_header) + "\n" + text
        content = text.encode()
        try:
            with open(self.path, "ab") as file:
                file.truncate(self._complete_bytes)  # drops a line that was cut short
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise ArtError(f"The checkpoint {self.path} can't be written: {error.strerror}.") from None
        self._complete_bytes += len(content)


def _with_todays_names(record: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's settings. A record that has no version spells statistics in the old way."""
    settings = record["settings"]
    if "version" not in record:
        text = re.sub(r"\bauto\b", OLD_STATISTICS["auto"], settings["statistic"])
        # A lasso is recorded with its arguments, which had no measure.
        settings["statistic"] = re.sub(r"\b(Lasso\(backend=[^)]*)\)", r"\1, measure='coefficients')", text)
    return settings


def _starts_as_checkpoint(content: bytes) -> bool:
    """Return whether a file starts with a header, or with as much of one as a crash may have left."""
    opening = json.dumps({"format": _FORMAT}).encode().removesuffix(b"}")
    return opening.startswith(content[: len(opening)])
