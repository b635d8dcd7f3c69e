"""A file of finished groups of experiments: one JSON line each, only ever appended to."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from artstat.errors import ArtError
from artstat.planning.scenario import Tally

_FORMAT = "artstat power checkpoint"


class Checkpoint:
    """Scenarios are numbered in the order in which a study reaches them, which its seed fixes."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        from importlib.metadata import version

        if not isinstance(path, str | os.PathLike):
            raise ArtError(f"checkpoint must be the path of a file; got {path!r:.80}.")
        self.path = Path(os.path.expanduser(path))
        self._header = {"format": _FORMAT, "artstat": version("artstat"), "numpy": version("numpy")}
        self._made_by = self._header
        self._identities: dict[int, dict[str, Any]] = {}
        self.tallies: dict[tuple[int, int], Tally] = {}
        self._length = 0
        try:
            self._read(self.path.read_bytes())
        except FileNotFoundError:
            pass
        except OSError as error:
            raise ArtError(f"The checkpoint {self.path} can't be read: {error.strerror}.") from None

    @property
    def seed(self) -> int | None:
        return self._identities[0]["seed"] if self._identities else None

    def notes(self, scenario: int) -> list[str]:
        """Another version is no obstacle: `claim` has seen that it simulates and scores alike."""
        changed = [f"{name} {was}" for name, was in self._made_by.items() if was != self._header[name]]
        resumed = changed and any(number == scenario for number, _ in self.tallies)
        note = (
            f"The checkpoint was begun with {' and '.join(changed)}, and its experiments were kept. A run "
            "from the start may give a slightly different estimate."
        )
        return [note] if resumed else []

    def claim(self, scenario: int, identity: dict[str, Any]) -> None:
        """Record a scenario's settings, or refuse if the file has others in its place."""
        if scenario in self._identities:
            self._refuse_changes(self._identities[scenario], identity)
        else:
            self._append({"scenario": scenario, "settings": identity})

    def save(self, scenario: int, group: int, tally: Tally) -> None:
        kept = {name: x for name, x in asdict(tally).items() if name != "by_look" or x}
        self._append({"scenario": scenario, "group": group, "tally": kept})

    def _read(self, content: bytes) -> None:
        opening = json.dumps({"format": _FORMAT}).encode()[:-1]
        if not opening.startswith(content[: len(opening)]):
            raise ArtError(f"{self.path} is not a checkpoint, and was left alone. Choose another path.")
        self._length = content.rfind(b"\n") + 1  # a crash may have cut the last line short
        try:
            for number, line in enumerate(map(json.loads, content[: self._length].splitlines())):
                if number == 0:
                    self._made_by = {name: line[name] for name in self._header}
                elif "settings" in line:
                    self._identities[line["scenario"]] = line["settings"]
                else:
                    self.tallies[line["scenario"], line["group"]] = Tally(**line["tally"])
        except (ValueError, KeyError, TypeError):
            raise ArtError(f"The checkpoint {self.path} is damaged. Delete it to start again.") from None

    def _refuse_changes(self, saved: dict[str, Any], now: dict[str, Any]) -> None:
        for name, value in now.items():
            if saved.get(name) != value:
                raise ArtError(
                    f"The checkpoint {self.path} is from other settings: its {name} was "
                    f"{saved.get(name)!s:.200}, not {value!s:.200}. Restore them, or choose another path."
                )

    def _append(self, record: dict[str, Any]) -> None:
        records = [record] if self._length else [self._header, record]
        text = "".join(json.dumps(line) + "\n" for line in records).encode()
        try:
            with open(self.path, "ab") as file:
                file.truncate(self._length)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise ArtError(f"The checkpoint {self.path} can't be written: {error.strerror}.") from None
        self._length += len(text)
