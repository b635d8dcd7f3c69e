"""Taking the looks of an experiment's analysis plan that are due, and recording them."""

import math
from dataclasses import replace

import pandas as pd

from artstat.errors import DataError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.sequential.procedure import NO_OUTCOMES_YET, Sequential
from artstat.inference.sequential.result import SequentialResult
from artstat.live.design import LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.log import frame_for_analysis, read_whole_log
from artstat.live.stored_plan import RecordedLook, StoredPlan, require_plan
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log


def take_due_looks(file: ExperimentFile, n_jobs: int | None, progress: bool | None) -> SequentialResult:
    """Take and record each look that is due, and return the result as the file then holds it.

    No lock is held while a look is computed, so other processes may assign, record and look meanwhile.
    Of two that take the same look, the first to finish counts, and the other starts again from the file.
    """
    while True:
        with file.transaction(write=False) as tables:
            stored = require_plan(file, tables)
            n_rows = tables.n_rows()
        if not stored.is_look_due(n_rows):
            return stored.result(n_rows)

        frame, latest = frame_for_analysis(file, read_whole_log(file).entries)
        if latest is None or len(latest.recorded) > len(stored.recorded):
            continue  # another process has looked meanwhile

        new_looks = _compute_new_looks(stored, frame, n_jobs, progress)
        if not new_looks:
            waiting = stored.result(n_rows)
            return replace(waiting, notes=[*waiting.notes, NO_OUTCOMES_YET])
        _record_unless_overtaken(file, stored, new_looks)


def _compute_new_looks(
    stored: StoredPlan, frame: pd.DataFrame, n_jobs: int | None, progress: bool | None
) -> list[RecordedLook]:
    """Run the sequential test on from its recorded looks, and return those that it adds."""
    design = stored.design
    plan = stored.plan
    formula = stored.formula()
    options = plan.options(n_jobs, progress)
    n_rows = len(frame)
    last_look = plan.looks[-1]
    if n_rows > last_look:  # later rows are no part of the test, and may be an unfinished batch
        frame = _first_rows(design, frame, last_look)

    try:
        with trusting_the_log():  # a false alarm would stop the plan for good
            question = read_question(formula, frame, design.declared, planned_n=last_look)
            hypothesis = Hypothesis.of(question, plan.target, plan.levels, options)
            test = Sequential.of(hypothesis, plan.schedule)
            result, all_looks = test.run(stored.looks_taken)
    except DataError as error:
        raise DataError(
            f"{error}\nNo look was recorded. If more outcomes or rows won't mend that, run "
            "sequential_test on the exported log, and report what you changed."
        ) from None

    new_looks = []
    for look in all_looks[len(stored.recorded) :]:
        is_before_next_row = look.rows == n_rows
        unseen = _rows_lacking_outcomes(design, frame) if is_before_next_row else {}
        new_looks.append(RecordedLook(look, unseen, result.notes))
    return new_looks


def _first_rows(design: LiveDesign, frame: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    """Return a copy of the log's first rows, without the outcomes that the next row could not see."""
    first_rows = frame[:n_rows].copy()
    for name, visibility_column in design.visibility_columns.items():
        is_later = first_rows[visibility_column] > n_rows
        first_rows.loc[is_later, [name, visibility_column]] = math.nan
    return first_rows


def _rows_lacking_outcomes(design: LiveDesign, frame: pd.DataFrame) -> dict[str, list[int]]:
    return {name: frame.index[frame[name].isna()].tolist() for name in design.outcomes}


def _record_unless_overtaken(file: ExperimentFile, stored: StoredPlan, new_looks: list[RecordedLook]) -> None:
    """Add the new looks to the file, unless another process has added some since `stored` was read."""
    with file.transaction(write=True) as tables:
        if len(tables.looks()) == len(stored.recorded):
            for recorded in new_looks:
                tables.add_look(recorded.look.rows, recorded.to_cells())
