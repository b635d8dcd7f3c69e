"""Each stage's copies, and its model, which knows no later row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.nodes import Noise, ordered
from artstat.compiler.plan import Plan, require_known
from artstat.data.classes import members, row_classes
from artstat.data.log import Log
from artstat.data.logged import lacks_row_laws
from artstat.engine.interchangeable import Shuffler, cells_of, unit_starts
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.choice import cheapest_forms
from artstat.engine.setting import Setting
from artstat.engine.streams import stream
from artstat.engine.stretch import Stretch
from artstat.engine.trace import Trace
from artstat.errors import DataError, DesignError
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit

_ROWS_PER_CELL, _ROWS_PER_COLUMN, _PILOT_COPIES = 16, 4, 48


@dataclass(frozen=True)
class Part:
    start: int
    stop: int
    information: float = 0.0
    """Half the number of rows in which two of its copies differ: n₁n₂ / n, for a shuffle of two levels."""
    log: Log | None = None
    """Its rows, after any earlier ones that the formula's other terms need. The model has the same."""
    model: Model | None = None
    shuffler: Shuffler | None = None
    stretch: Stretch | None = None
    """It draws the copies unless there is a shuffler."""
    tested: np.ndarray | None = None
    """The rows whose labels count, if it is replayed."""
    fault: DataError | None = None

    def shifted(self, y: np.ndarray, effect: float, treated: np.ndarray) -> Part:
        """`y` has all the log's outcomes less the effect. Only they are free of the observed labels."""
        if self.model is None or self.log is None:
            return self
        model, information = self.model.with_response(y[self.log.first_row : self.stop]), self.information
        stretch = self.stretch and self.stretch.with_effect(effect, treated)
        if stretch and self.tested is not None and any(x.op == "effect" for x in stretch.setting.columns):
            information = _replay_information(stretch, self.tested, self.start)
        return replace(self, model=model, stretch=stretch, information=information)

    @property
    def answered(self) -> int:
        """How many of its rows have an outcome."""
        own = slice(self.start - self.log.first_row, self.log.n_rows) if self.log else slice(0)
        return 0 if self.model is None else int(self.model.answered[own].sum())


def stage_parts(plan: Plan, setting: Setting, model: Model, log: Log, bounds: np.ndarray) -> Iterator[Part]:
    if model.n_fixed_columns * _ROWS_PER_COLUMN > model.n_rows:
        # Each stage would borrow all earlier rows, so the last would fail, after all the others' work.
        model.refuse_labels_for_rows()
        model.refuse_many_columns(by_distinct_rows=True)
    units = unit_starts(log, plan.rules)
    cells, forms = cells_of(plan, setting, units), cheapest_forms(plan, setting)
    trace, source = Trace(forms, setting), log.for_parts()
    for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        observed = {rule.name: log.assigned(rule.name)[start:stop] for rule in plan.drawn}
        groups, tested = _groups(plan, observed)
        try:
            window, own = _fitting(model, source, start, stop)
        except DataError as error:
            yield Part(
                start, stop, fault=error if model.used.reshape(model.parts, -1)[:, start:stop].any() else None
            )
            continue
        rows = np.flatnonzero(tested & own.answered[start - window.first_row :])
        sets = _sets(rows, [cells[start:stop], groups])
        in_one_unit = units.searchsorted(start, "right") == units.searchsorted(stop)
        can_shuffle = in_one_unit and all(law_of(rule).shuffles for rule in plan.drawn)
        shuffles = can_shuffle and (
            len(sets) <= max(len(rows) // _ROWS_PER_CELL, 1) or _obstacle(plan, log, start, stop) is not None
        )
        if not can_shuffle:
            require_known(plan.rules, "A stage that spans batches, or rows that could see each other,")
            if obstacle := _obstacle(plan, log, start, stop):
                raise DesignError(f"Rows {start + 1:,} to {stop:,} can't be one stage: {obstacle}.")
        stretch = Stretch.of(forms, trace, start, stop) if model.recomputed or not shuffles else None
        if shuffles:
            information = sum(_shuffle_information(observed, some) for some in sets)
            shuffler = Shuffler(observed, [some for some in sets if len(some) > 1])
            yield Part(start, stop, float(information), window, own, shuffler, stretch)
        else:
            assert stretch is not None
            information = _replay_information(stretch, rows, start)
            yield Part(start, stop, information, window, own, stretch=stretch, tested=rows)


def _groups(plan: Plan, observed: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of levels, and whether that has more than one."""
    codes = next(iter(observed.values()))
    if plan.alike is None:
        return np.zeros(len(codes), dtype=np.intp), np.ones(len(codes), dtype=bool)
    groups = np.array(plan.alike)[codes]
    return groups, np.bincount(plan.alike)[groups] > 1


def _sets(rows: np.ndarray, keys: list[np.ndarray]) -> list[np.ndarray]:
    if not len(rows):
        return []
    return [rows[some] for some in members(row_classes([key[rows] for key in keys], len(rows))[0])]


def _fitting(model: Model, source: Log, start: int, stop: int) -> tuple[Log, Model]:
    """A stage that is short for its covariates borrows earlier rows, which all its copies share."""
    first, has_covariates = start, any(model.fixed_terms)
    while True:
        try:
            own = model.on(window := source.part(first, stop))
            if not has_covariates:
                return window, own
            fit = FixedFit(own)
            if not first or (fit.rank - 1) * _ROWS_PER_COLUMN <= fit.n:
                return window, own
        except DataError:
            if not (first and has_covariates):
                raise
        first = max(2 * first - stop, 0)


def _obstacle(plan: Plan, log: Log, start: int, stop: int) -> str | None:
    """Why these rows can't be replayed, if they can't."""
    for rule in plan.rules:
        if rule in plan.drawn and lacks_row_laws(log, rule.variable):
            return f"not every probability of {rule.name!r} is logged. Make each batch a stage"
        shares_noise = (
            rule.without_noise is None
            and log.batch_starts is not None
            and any(node.noise == Noise.PER_STEP for node in ordered(rule.parameters))
        )
        batches = [*([0] if log.batch_starts is None else log.batch_starts), log.n_rows]
        if (rule.joint or shares_noise) and not np.isin([start, stop], batches).all():
            return f"a batch's {rule.name!r} is drawn together. End each stage where a batch ends"
        is_conditioned = plan.alike is not None or rule not in plan.drawn
        if rule.variable.fills_batch and is_conditioned and stop == log.n_rows and log.rows_lacking():
            return "the last batch is unfinished. Give it a stage of its own"
        if is_conditioned and rule.without_noise is None and (shares_noise or not rule.row_by_row):
            fix = "Make each batch a stage" if law_of(rule).shuffles else "Use prob_best, or log the noise"
            return f"unlogged noise hides the probability of {rule.name!r}. {fix}"
    return None


def _shuffle_information(observed: dict[str, np.ndarray], rows: np.ndarray) -> float:
    counts = np.bincount(row_classes([column[rows] for column in observed.values()], len(rows))[0])
    return (len(rows) - counts @ counts / len(rows)) / 2


def _replay_information(stretch: Stretch, rows: np.ndarray, start: int) -> float:
    """From a few other copies, so that it owes nothing to the observed labels or to the test's own."""
    drawn = stretch.draw(_PILOT_COPIES, stream(0, "pilot", start))
    possible = (
        np.ones(_PILOT_COPIES, dtype=bool) if drawn.log_weights is None else drawn.log_weights > -np.inf
    )
    # If none can explain what is held fixed, the test's many copies still may.
    kept = [x[:, rows][possible if possible.sum() > 3 else slice(None)] for x in drawn.values.values()]
    differ = (
        np.logical_or.reduce([x != np.roll(x, lag, axis=0) for x in kept]).mean(axis=0) for lag in (1, 2, 3)
    )
    return float(np.sum(list(differ)) / 6)
