"""Making an analysis plan. It can never be changed, so all that can be checked without data is."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.table import read_table
from artstat.engine.streams import Seed
from artstat.errors import ArtError, DataError, listing
from artstat.inference.options import Options, checked_alternative
from artstat.inference.sequential import refusals
from artstat.inference.sequential.look_points import EVENTS, ROWS
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import plan_for, with_whole_replay
from artstat.inference.sequential.quotas import refuse_quotas_drawn_whole, row_by_row_quotas
from artstat.inference.sequential.spending import OWN
from artstat.inference.settings import Settings
from artstat.language.formula import Formula
from artstat.language.slips import reading_new_text
from artstat.live.design import LiveDesign
from artstat.live.followed import planned_follow_up
from artstat.live.plan import PLAN_VERSION, AnalysisPlan
from artstat.live.plan_formula import safe_formula
from artstat.model_frame.columns import FormulaColumns, namespace_for
from artstat.model_frame.factors import names_in
from artstat.model_frame.model import Model
from artstat.model_frame.response import read_left_side, scored
from artstat.model_frame.strata import refuse_misplaced_strata, without_strata
from artstat.statistics.base import NAMED
from artstat.statistics.lookup import as_statistic
from artstat.study.question import Question, compared_levels
from artstat.study.study import Study
from artstat.system.cautions import warn

# A formula is tried on made-up rows. The design doesn't say what its outcomes and covariates hold, so there
# are a few usual kinds of each. Their periods are primes, so they are out of step with most sets of levels.
_ROWS = np.arange(200)
_MADE_UP_OUTCOMES = (
    _ROWS % 3 == 0,  # successes and failures
    _ROWS % 7 + 1.0,  # scores from 1 to 7
)
_MADE_UP_COVARIATES = (
    _ROWS % 83 + 18.0,  # ages from 18 to 100
    (_ROWS % 83 + 1) / 100,  # proportions
    np.array(list("abcdefg"))[_ROWS % 7],  # categories
)


def checked_plan(
    design: LiveDesign,
    formula: str,
    looks: Looks,
    *,
    target: Any,
    levels: Sequence[Any] | None,
    settings: Settings,
    n_resamples: int,
    rng: Seed,
    better: str | None,
) -> AnalysisPlan:
    """Return the plan with these settings, after refusing whatever would stop its looks from being taken."""
    names = _statistic_names(settings.statistic)
    options = Options.checked(names, n_resamples, settings.alternative, settings.method, rng)
    log = _made_up_log(design, _MADE_UP_OUTCOMES[0], _MADE_UP_COVARIATES[0])
    with reading_new_text():
        parsed = safe_formula(formula, design)
    question = Question(Study(design.declared, log), parsed, {})
    targets = question.targets(target)
    codes = compared_levels(design.graph, targets, levels)
    options = with_whole_replay(options, question, targets)
    _check_looks(design, looks, targets, codes, options)
    _Rehearsal(design, question, targets, codes, options).run()
    _check_survival(design, parsed)
    if looks.clock != ROWS:
        _check_arrivals(design, parsed, looks.clock)
    if looks.clock == EVENTS:
        _check_events(design, parsed, int(looks.at[-1]))

    compared = None
    if codes is not None:
        all_levels = design.graph.rules[targets[0]].variable.levels
        compared = [all_levels[code] for code in codes]
    return AnalysisPlan(
        formula=formula,
        looks=list(looks.at),
        spending=looks.spending,
        spent=list(looks.spent),
        target=list(targets),
        levels=compared,
        # Each name has one stored spelling, so that the same plan is known again.
        statistic=[name.lower() for name in names],
        n_resamples=options.copies,
        alternative=checked_alternative(settings.alternative, as_statistic(names)),
        seed=options.seed,
        version=PLAN_VERSION,
        clock=looks.clock,
        futility=list(looks.futility),
        better=better,
    )


def _statistic_names(statistic: Any) -> list[str]:
    names = list(statistic) if isinstance(statistic, list | tuple) else [statistic]
    if not all(isinstance(name, str) for name in names):
        raise ArtError(
            f"A plan is stored as text, so its statistic must be a name: {listing(sorted(NAMED))}, or a list "
            "of these. For another, call sequential_test on the experiment's data."
        )
    return names


def _check_looks(
    design: LiveDesign,
    looks: Looks,
    targets: tuple[str, ...],
    codes: tuple[int, ...] | None,
    options: Options,
) -> None:
    """Refuse what `sequential_test` would refuse of this design at these looks, whatever the data."""
    replayed = plan_for(design.graph, targets, codes, options)
    blueprint = design.graph.blueprint
    planned_rows = design.n or design.capacity
    if looks.last_rows is None:
        refusals.refuse_without_time(blueprint, f'clock="{looks.clock}"')
        refusals.refuse_open_size(replayed, blueprint)
        refuse_quotas_drawn_whole(replayed, replace(blueprint, n=planned_rows or len(_ROWS)), looks.clock)
    else:
        refusals.refuse_beyond(looks.last_rows, planned_rows)
        # With no n, the experiment fills its last batch to the declared size.
        with_n = replace(blueprint, n=planned_rows or looks.last_rows)
        row_by_row_quotas(replayed, with_n, [int(point) for point in looks.at], None)
        refusals.refuse_short_batch(blueprint, looks.last_rows)

    if looks.by_time is not None and looks.spending == OWN:
        raise ArtError(
            "A plan can't hold a spending function for looks by time, since their shares of the time are "
            "known only from the first entry. Give its values, as the error spent by each look."
        )
    too_few_copies = looks.too_few(options.copies, options.alternative)
    if too_few_copies:
        raise ArtError(too_few_copies)


def _check_survival(design: LiveDesign, formula: Formula) -> None:
    """With a Time, each look censors survival times at its cut. Refuse those for which it couldn't."""
    arguments = scored(formula, {}) or {}
    if design.time is None or "time" not in arguments:
        return
    followed = planned_follow_up(design, formula)
    if followed is None or arguments["time"] not in formula.aliases:
        raise DataError(
            f"A look censors each time at its cut, so in {formula.readable(formula.response)} the time must "
            f"be one outcome, counted from {design.time.name!r} and in its unit, and the event may read only "
            "outcomes."
        )
    for name in followed.names:
        outcome = design.outcomes[name]
        wait = design.graph.blueprint.wait_for(outcome)
        is_unread = not outcome.settings and name not in design.outcomes_read
        if not (wait == followed.time or "visible_from" in outcome.settings or is_unread):
            raise DataError(
                f"{name!r} is known only when follow-up has ended. Declare both the time and the event with "
                f'Outcome(after="{followed.time}").'
            )


def _check_arrivals(design: LiveDesign, formula: Formula, clock: str) -> None:
    for name in formula.columns(formula.response):
        if name in design.outcomes and name not in design.known_at_columns:
            raise DataError(
                f'clock="{clock}" needs the time at which each {name!r} was known, and delay= counts rows. '
                "Declare it with after=."
            )


def _check_events(design: LiveDesign, formula: Formula, last_look: int) -> None:
    """Refuse looks by events that could never be reached, or never be counted."""
    planned_rows = design.n or design.capacity
    if planned_rows is not None and last_look > planned_rows:
        raise ArtError(
            f"The last look is at {last_look:,} events, but the design plans only n = {planned_rows:,}. "
            "Correct one."
        )
    if "time" in (scored(formula, {}) or {}):
        return
    for outcome in _MADE_UP_OUTCOMES:
        log = _made_up_log(design, outcome, _MADE_UP_COVARIATES[0])
        with contextlib.suppress(DataError):
            columns = FormulaColumns(formula, log)
            every_row = np.ones(columns.parts * log.n_rows, dtype=bool)
            left_side = read_left_side(columns, namespace_for(formula, log, {}), every_row)
            if columns.parts == 1 and np.isin(left_side.y, (0, 1)).all():
                return
    raise DataError(
        'clock="events" counts the events of Surv(time, event), or the 1s of an outcome that is 0 or 1, '
        f'which {formula.readable(formula.response)} isn\'t. Write a condition, or look by clock="time".'
    )


def _made_up_log(design: LiveDesign, outcome: np.ndarray, covariate: np.ndarray) -> Log:
    """Return a log with these values for every outcome and every covariate, and the levels in rotation."""
    columns = dict.fromkeys(design.outcomes, outcome)
    columns |= dict.fromkeys(design.given_columns, covariate)
    if design.time is not None:
        columns[design.time.name] = _ROWS + 1.0
    for variable in design.assigned:
        values = _ROWS % variable.size if variable.size else _ROWS + 1.0
        columns |= decoded(variable, values)
    # The Batch is left out, since its made-up labels are not those of any real batches.
    blueprint = design.graph.blueprint
    unbatched = {
        name: variable for name, variable in blueprint.variables.items() if variable is not design.batch
    }
    return Log(read_table(pd.DataFrame(columns)), replace(blueprint, variables=unbatched))


@dataclass(frozen=True)
class _Rehearsal:
    """Binds a plan's statistic to made-up rows, to find the faults of its formula before there are data."""

    design: LiveDesign
    question: Question
    targets: tuple[str, ...]
    codes: tuple[int, ...] | None
    options: Options

    def run(self) -> None:
        self._check_right_side()
        self._refuse_sure_failure()
        self._warn_of_likely_failure()

    @property
    def _target_columns(self) -> set[str]:
        """The names by which a formula may read the targets: their own, and those of a pair's sides."""
        names = set(self.targets)
        for target in self.targets:
            names.update(self.design.graph.rules[target].variable.columns)
        return names

    def _check_right_side(self) -> None:
        formula = self.question.formula
        on_right = formula.columns(*formula.factors)
        if self._target_columns.isdisjoint(on_right):
            raise DataError(
                f"The formula {formula.text!r} doesn't contain the target {listing(self.targets)}. Add it."
            )
        refuse_misplaced_strata(formula, {}, "time" in (scored(formula, {}) or {}), self._target_columns)
        for name in on_right:
            if name in self.design.outcomes:
                raise DataError(
                    f"{name!r} is an outcome, and may be missing, so it can't be on the right of ~."
                )

    def _refuse_sure_failure(self) -> None:
        """Try the terms that read only the targets and `t`. No other values of the data would mend those."""
        formula = without_strata(self.question.formula, {})
        target_columns = self._target_columns
        known_columns = target_columns | {"t"}
        terms = [term for term in formula.terms if term and known_columns.issuperset(formula.columns(*term))]
        if all(target_columns.isdisjoint(formula.columns(*term)) for term in terms):
            return
        aliases_on_left = names_in(formula.response)
        outcome = next(
            alias for alias in aliases_on_left if formula.aliases.get(alias) in self.design.outcomes
        )
        intercept = ()
        reduced = replace(formula, response=outcome, terms=(intercept, *terms))
        error = self._failure(reduced, self.question.log)
        if error is not None:
            raise error

    def _warn_of_likely_failure(self) -> None:
        """Warn if the whole formula fails on every kind of made-up row. It may still suit the real ones."""
        formula = self.question.formula
        error = self._failure(formula, self.question.log)
        if error is None:
            return
        for covariate in _MADE_UP_COVARIATES:
            for outcome in _MADE_UP_OUTCOMES:
                log = _made_up_log(self.design, outcome, covariate)
                if self._failure(formula, log) is None:
                    return
        warn(
            "The plan's formula failed on made-up rows, and may on yours. Try it on a simulated log before "
            f"the first assignment. The error was: {error}"
        )

    def _failure(self, formula: Formula, log: Log) -> DataError | None:
        """Return the error that binding the statistic raises, if it raises one."""
        try:
            model = Model(formula, log, self.targets, {}, self.codes)
            self.options.statistic.bind(model, log, False)
        except DataError as error:
            return error
        return None
