"""Each stage's sampler and information, and its model, which knows no later row.

A stage's information is half the expected number of rows in which two of its copies differ. For a shuffle of
two levels that is n₁n₂ / n.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.nodes import Noise, ordered
from artstat.compiler.plan import Plan, require_known
from artstat.compiler.rules import Rule
from artstat.data.classes import members, row_classes
from artstat.data.log import Log
from artstat.engine.interchangeable import Shuffler, cells_of, unit_starts
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.choice import cheapest_forms
from artstat.engine.setting import Setting
from artstat.engine.streams import stream
from artstat.engine.stretch import Stretch
from artstat.engine.trace import Trace
from artstat.errors import DataError, DesignError
from artstat.inference.stagewise.excess import Observed
from artstat.model_frame.model import Model
from artstat.statistics.sums import FixedFit

_ROWS_PER_SET = 16
"""A shuffle keeps each set's counts, which loses about a row's information in each. So a stage whose sets are
smaller than this on average is replayed, if it can be."""
_ROWS_PER_COLUMN = 4
"""A stage with fewer rows for each column of covariates borrows earlier rows, lest the fit use up its own."""
_PILOT_COPIES = 48
"""They estimate a replayed stage's information. That only sets a weight, so it may be rough."""
_PILOT_LAGS = (1, 2, 3)
"""Each pilot copy is compared with the ones that are so many places before it, in a circle."""


@dataclass(frozen=True)
class LogStage:
    """The rows from `start` up to `stop`, ready to be tested by themselves."""

    start: int
    stop: int
    information: float
    log: Log
    """Its rows, after any earlier ones that are borrowed to fit the formula's other terms."""
    model: Model
    """Of the same rows as `log`."""
    shuffler: Shuffler | None
    """None if it is replayed."""
    stretch: Stretch | None
    """It draws the copies of a replayed stage, and gives any copies' propensities."""
    tested_rows: np.ndarray
    """The rows whose levels count, numbered from `start`."""

    @property
    def sampler(self) -> Shuffler | Stretch:
        if self.shuffler is not None:
            return self.shuffler
        assert self.stretch is not None
        return self.stretch

    @property
    def n_borrowed(self) -> int:
        return self.start - self.log.first_row

    @property
    def answered(self) -> int:
        """How many of its own rows have an outcome."""
        return int(self.model.answered[self.n_borrowed : self.log.n_rows].sum())

    def outcome_varies(self) -> bool:
        """Whether the outcome differs among those of its own rows that the statistic reads."""
        is_read = self._own_rows_read()
        return bool(is_read.any() and np.ptp(self.model.y[is_read]))

    def observed(self) -> Observed:
        """Those of its own rows that the statistic reads. The target must have levels."""
        model = self.model
        is_read = self._own_rows_read()
        (codes,) = model.stacked_levels({name: self.log.assigned(name)[None] for name in model.targets})
        return Observed(codes[is_read], FixedFit(model, with_constant=True).residual[is_read])

    def _own_rows_read(self) -> np.ndarray:
        model = self.model
        is_read = model.used.copy()
        is_read.reshape(model.parts, -1)[:, : self.n_borrowed] = False  # a row of the log may give several
        return is_read

    def shifted(self, y: np.ndarray, effect: float, treated: np.ndarray) -> LogStage:
        """The stage under a constant effect.

        `y` has all the log's outcomes less the effect. Only they are free of the observed levels.
        """
        model = self.model.with_response(y[self.log.first_row : self.stop])
        if self.stretch is None:
            return replace(self, model=model)

        stretch = self.stretch.with_effect(effect, treated)
        information = self.information
        reads_effect = any(node.op == "effect" for node in stretch.setting.columns)
        if self.shuffler is None and reads_effect:
            information = _replay_information(stretch, self.tested_rows, self.start)
        return replace(self, model=model, stretch=stretch, information=information)


@dataclass(frozen=True)
class UntestableStage:
    """A stage on whose rows the formula's model can't be built. It gets no weight."""

    fault: DataError | None
    """None if it merely has no row that the statistic reads."""

    answered = 0


def stages_of(
    plan: Plan, setting: Setting, model: Model, log: Log, bounds: np.ndarray
) -> list[LogStage | UntestableStage]:
    """The stages between these `bounds`."""
    if model.n_fixed_columns * _ROWS_PER_COLUMN > model.n_rows:
        # Each stage would borrow all earlier rows, so the last would fail, after all the others' work.
        model.refuse_labels_for_rows()
        model.refuse_many_columns(by_distinct_rows=True)
    cutter = _StageCutter(plan, setting, model, log)
    return [cutter.stage(start, stop) for start, stop in itertools.pairwise(bounds.tolist())]


class _StageCutter:
    """Makes a log's stages. Ask for them in order, since its trace only moves on."""

    def __init__(self, plan: Plan, setting: Setting, model: Model, log: Log) -> None:
        self._plan = plan
        self._model = model
        self._log = log
        # The rows of a unit can't see each other, and those of a cell also share their law.
        self._unit_starts = unit_starts(log, plan.rules)
        self._cells = cells_of(plan, setting, self._unit_starts)
        self._cheapest_plan = cheapest_forms(plan, setting)
        self._trace = Trace(self._cheapest_plan, setting)
        self._log_for_parts = log.for_parts()

    def stage(self, start: int, stop: int) -> LogStage | UntestableStage:
        try:
            log, model = self._log_and_model(start, stop)
        except DataError as error:
            is_read = self._model.used.reshape(self._model.parts, -1)[:, start:stop]
            return UntestableStage(error if is_read.any() else None)

        observed = {rule.name: self._log.assigned(rule.name)[start:stop] for rule in self._plan.drawn}
        groups, is_compared = _groups_of_rows(self._plan, observed)
        tested_rows = np.flatnonzero(is_compared & model.answered[start - log.first_row :])
        sets = _interchangeable_sets(tested_rows, self._cells[start:stop], groups)

        if not self._is_shuffled(start, stop, len(sets), len(tested_rows)):
            replayed = self._stretch(start, stop)
            information = _replay_information(replayed, tested_rows, start)
            return LogStage(start, stop, information, log, model, None, replayed, tested_rows)

        stretch = self._stretch(start, stop) if self._model.recomputed else None
        information = float(sum(_shuffle_information(observed, rows) for rows in sets))
        shuffler = Shuffler(observed, [rows for rows in sets if len(rows) > 1])
        return LogStage(start, stop, information, log, model, shuffler, stretch, tested_rows)

    def _stretch(self, start: int, stop: int) -> Stretch:
        return Stretch.of(self._cheapest_plan, self._trace, start, stop)

    def _log_and_model(self, start: int, stop: int) -> tuple[Log, Model]:
        """A stage that is short for its covariates borrows earlier rows, which all its copies share."""
        has_covariates = any(self._model.fixed_terms)
        first = start
        while True:
            can_borrow = has_covariates and first > 0
            try:
                log = self._log_for_parts.part(first, stop)
                model = self._model.on(log)
                is_long_enough = not has_covariates or _has_rows_for_covariates(model)
                if is_long_enough or not can_borrow:
                    return log, model
            except DataError:
                if not can_borrow:
                    raise
            length = stop - first
            first = max(first - length, 0)

    def _is_shuffled(self, start: int, stop: int, n_sets: int, n_tested: int) -> bool:
        """Whether a stage is shuffled, or else replayed. It refuses one that can be neither."""
        plan = self._plan
        in_one_unit = self._unit_starts.searchsorted(start, "right") == self._unit_starts.searchsorted(stop)
        can_shuffle = in_one_unit and all(law_of(rule).shuffles for rule in plan.drawn)
        if can_shuffle:
            has_large_sets = n_sets <= max(n_tested // _ROWS_PER_SET, 1)
            return has_large_sets or _obstacle_to_replay(plan, self._log, start, stop) is not None

        require_known(plan.rules, "A stage that spans batches, or rows that could see each other,")
        obstacle = _obstacle_to_replay(plan, self._log, start, stop)
        if obstacle is not None:
            raise DesignError(f"Rows {start + 1:,} to {stop:,} can't be one stage: {obstacle}.")
        return False


def _has_rows_for_covariates(model: Model) -> bool:
    fit = FixedFit(model)
    n_columns = fit.rank - 1  # apart from the constant
    return n_columns * _ROWS_PER_COLUMN <= fit.n


def _groups_of_rows(plan: Plan, observed: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group of levels, and whether that group has several levels to compare."""
    codes = next(iter(observed.values()))
    if plan.alike is None:
        return np.zeros(len(codes), dtype=np.intp), np.ones(len(codes), dtype=bool)
    groups = np.array(plan.alike)[codes]
    levels_in_group = np.bincount(plan.alike)
    return groups, levels_in_group[groups] > 1


def _interchangeable_sets(rows: np.ndarray, cells: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """These rows, divided into sets that share their cell and their group of levels."""
    if not len(rows):
        return []
    classes, firsts = row_classes([cells[rows], groups[rows]], len(rows))
    if len(firsts) == 1:
        return [rows]
    return [rows[positions] for positions in members(classes)]


def _obstacle_to_replay(plan: Plan, log: Log, start: int, stop: int) -> str | None:
    """Why these rows can't be replayed, and what to do about it. None if they can."""
    for rule in plan.rules:
        if rule in plan.drawn and not rule.has_row_laws:
            return f"not every probability of {rule.name!r} is logged. Make each batch a stage"
        shares_noise = _batch_shares_noise(rule, log)
        if (rule.joint or shares_noise) and not _are_whole_batches(log, start, stop):
            return f"a batch's {rule.name!r} is drawn together. End each stage where a batch ends"

        # A rule's probabilities are needed only if the copies are conditioned on something that it drew.
        if plan.alike is None and rule in plan.drawn:
            continue
        if rule.variable.fills_batch and stop == log.n_rows and log.rows_lacking():
            return "the last batch is unfinished. Give it a stage of its own"
        if rule.without_noise is None and (shares_noise or not rule.row_by_row):
            advice = "Make each batch a stage" if law_of(rule).shuffles else "Use prob_best, or log the noise"
            return f"unlogged noise hides the probability of {rule.name!r}. {advice}"
    return None


def _batch_shares_noise(rule: Rule, log: Log) -> bool:
    """Whether a batch's rows all rest on one draw of noise that can't be integrated out."""
    if rule.without_noise is not None or log.batch_starts is None:
        return False
    return any(node.noise == Noise.PER_STEP for node in ordered(rule.parameters))


def _are_whole_batches(log: Log, start: int, stop: int) -> bool:
    batch_starts = [0] if log.batch_starts is None else log.batch_starts
    return bool(np.isin([start, stop], [*batch_starts, log.n_rows]).all())


def _shuffle_information(observed: dict[str, np.ndarray], rows: np.ndarray) -> float:
    """For one set of rows. Two shuffles agree in a row with the chance Σ (count / n)²."""
    n_rows = len(rows)
    classes = row_classes([codes[rows] for codes in observed.values()], n_rows)[0]
    counts = np.bincount(classes)
    return (n_rows - counts @ counts / n_rows) / 2


def _replay_information(stretch: Stretch, rows: np.ndarray, start: int) -> float:
    """From pilot copies, so that it owes nothing to the observed levels or to the test's own copies."""
    drawn = stretch.draw(_PILOT_COPIES, stream(0, "pilot", start))
    pilots = [codes[:, rows] for codes in drawn.values.values()]
    if drawn.log_weights is not None:
        is_possible = drawn.log_weights > -np.inf
        # If too few can explain what is held fixed, all are used: the test's many copies still may.
        if is_possible.sum() > max(_PILOT_LAGS):
            pilots = [codes[is_possible] for codes in pilots]

    chances_of_differing = []
    for lag in _PILOT_LAGS:
        differs = np.logical_or.reduce([codes != np.roll(codes, lag, axis=0) for codes in pilots])
        chances_of_differing.append(differs.mean(axis=0))
    return float(np.sum(chances_of_differing) / (2 * len(_PILOT_LAGS)))
