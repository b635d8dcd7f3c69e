"""Taking the looks of an analysis plan, and what the file keeps of them."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from artstat.compiler.design import Design
from artstat.data.arrivals import AFTER_LOOK_SUFFIX
from artstat.display.result import plain
from artstat.errors import DataError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.sequential.removal import Look
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.stopping import Sequential
from artstat.language.formula import Formula
from artstat.live.plan import AnalysisPlan
from artstat.live.plan_formula import safe_formula
from artstat.live.protocol import Protocol
from artstat.study.reading import read_question
from artstat.system.cautions import collecting_cautions


@dataclass(frozen=True)
class Record:
    look: Look
    unseen: dict[str, list[int]]
    """By outcome, the rows that lacked it, if the look was taken before the next row. Such an outcome may yet
    be visible to that row, so nothing else tells that the look didn't see it."""
    notes: list[str]

    @classmethod
    def read(cls, found: str, unseen: str, notes: str) -> Record:
        fields = json.loads(found)
        numbers = [math.nan if x is None else float(x) for x in (fields["statistic"], *fields["boundaries"])]
        look = Look(**fields | {"statistic": numbers[0], "boundaries": tuple(numbers[1:])})
        return cls(look, json.loads(unseen), json.loads(notes))

    def cells(self) -> tuple[int, str, str, str]:
        found, unseen, notes = map(json.dumps, (plain(asdict(self.look)), self.unseen, self.notes))
        return self.look.rows, found, unseen, notes


@dataclass(frozen=True)
class Analysis:
    plan: AnalysisPlan
    fingerprint: str
    records: list[Record]

    @classmethod
    def read(cls, settings: str, fingerprint: str, looks: list[tuple[str, str, str]]) -> Analysis:
        plan, records = AnalysisPlan(**json.loads(settings)), [Record.read(*cells) for cells in looks]
        if [record.look.rows for record in records] != plan.looks[: len(records)]:
            raise ValueError("the looks are not the plan's")
        return cls(plan, fingerprint, records)

    def formula(self, protocol: Protocol) -> Formula:
        """The only way to the stored formula, since whoever wrote the file could have put anything there."""
        try:
            with collecting_cautions():  # its author has had them
                return safe_formula(self.plan.formula, protocol)
        except DataError as error:
            raise DataError(
                f"The file holds a plan that artstat would not have stored, so it is not used. {error} The "
                "rows can still be exported."
            ) from None

    def result(self, design: Design, protocol: Protocol, n_rows: int) -> SequentialResult:
        """As recorded. Nothing is computed."""
        plan, options = self.plan, self.plan.options()
        return SequentialResult.of(
            [record.look for record in self.records],
            plan.schedule,
            notes=self.records[-1].notes if self.records else list(options.notes),
            n_resamples=plan.n_resamples,
            seed=plan.seed,
            fingerprint=design.fingerprint,
            formula=self.formula(protocol).text,
            target=plan.target,
            levels=plan.levels,
            held_fixed=[name for name in protocol.graph.rules if name not in plan.target],
            statistic_name=options.statistic.name,
            alternative=options.alternative,
            n_rows=n_rows,
        )

    def is_due(self, n_rows: int) -> bool:
        taken, looks = self.records, self.plan.looks
        return (
            not (taken and taken[-1].look.rejected)
            and len(taken) < len(looks)
            and looks[len(taken)] <= n_rows
        )

    def marked(self, frame: pd.DataFrame, protocol: Protocol) -> pd.DataFrame:
        """The log, with a column for each outcome that came just after a look, before the next row."""
        for record in self.records:
            for name, rows in record.unseen.items():
                arrivals = frame[protocol.visibility_columns[name]]
                if (missed := (arrivals <= record.look.rows) & frame.index.isin(rows)).any():
                    frame[name + AFTER_LOOK_SUFFIX] = frame.get(name + AFTER_LOOK_SUFFIX, 0) | missed.astype(
                        int
                    )
        return frame

    def due_records(
        self, frame: pd.DataFrame, design: Design, protocol: Protocol, **effort: Any
    ) -> list[Record]:
        """The new ones, from the `marked` log."""
        plan, n_rows = self.plan, len(frame)
        formula = self.formula(protocol)
        last, options = plan.looks[-1], plan.options(**effort)
        if n_rows > last:  # later rows are no part of the test, and may be an unfinished batch
            frame = frame[:last].copy()
            for name, column in protocol.visibility_columns.items():
                frame.loc[frame[column] > last, [name, column]] = math.nan
        try:
            question = read_question(formula, frame, design, allows_peeking=True, planned_n=last)
            test = Sequential.of(Hypothesis.of(question, plan.target, plan.levels, options), plan.schedule)
            result, taken = test.run([record.look for record in self.records])
        except DataError as error:
            raise DataError(
                f"{error}\nNo look was recorded. If more outcomes or rows won't mend that, run "
                "sequential_test on the exported log, and report what you changed."
            ) from None
        lacking = {name: frame.index[frame[name].isna()].tolist() for name in protocol.outcomes}
        return [
            Record(look, lacking if look.rows == n_rows else {}, result.notes)
            for look in taken[len(self.records) :]
        ]
