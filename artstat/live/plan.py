"""An experiment's analysis plan. It can never be changed, so all that can be checked without data is."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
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
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import plan_for, with_whole_replay
from artstat.inference.sequential.quotas import row_by_row_quotas
from artstat.inference.settings import VERSION, Settings, statistic_in_version_1
from artstat.language.formula import Formula
from artstat.language.slips import reading_new_text
from artstat.live.design import LiveDesign
from artstat.live.plan_formula import safe_formula
from artstat.model_frame.factors import names_in
from artstat.model_frame.model import Model
from artstat.model_frame.response import scored
from artstat.model_frame.strata import refuse_misplaced_strata, without_strata
from artstat.statistics.base import NAMED
from artstat.statistics.lookup import as_statistic
from artstat.study.question import Question, compared_levels
from artstat.study.study import Study
from artstat.system.cautions import warn

_SPENT_TOLERANCE = 1e-9
"""A relative one. The last digits of the alpha that is spent may differ between machines."""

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


@dataclass(frozen=True)
class AnalysisPlan:
    """The settings of an experiment's sequential test. Experiment files hold these fields."""

    formula: str
    looks: list[int]
    """The number of rows at each look."""
    spending: str
    spent: list[float]
    """The chance of a false rejection by each look."""
    target: list[str]
    levels: list[Any] | None
    statistic: list[str]
    n_resamples: int
    alternative: str
    seed: int
    version: int = 1
    """That of the settings. A plan of version 1 doesn't hold this field."""

    @property
    def text(self) -> str:
        """The plan as the file holds it."""
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def schedule(self) -> Looks:
        return Looks(tuple(self.looks), tuple(self.spent), self.spending)

    @property
    def statistic_names(self) -> list[str]:
        """The statistics, by the names that they have today."""
        if self.version == 1:
            return statistic_in_version_1(self.statistic)
        return self.statistic

    def is_like(self, other: AnalysisPlan) -> bool:
        """Return whether the two plans are of the same test, but for rounding in the alpha that is spent."""
        if self.statistic_names != other.statistic_names:
            return False
        if replace(self, spent=other.spent, statistic=other.statistic, version=other.version) != other:
            return False
        return np.allclose(self.spent, other.spent, rtol=_SPENT_TOLERANCE, atol=0)

    def options(self, n_jobs: int | None = 1, progress: bool | None = False) -> Options:
        """Return the options with which the plan's test runs."""
        statistic = as_statistic(self.statistic_names)
        options = Options.checked(
            statistic=statistic,
            n_resamples=self.n_resamples,
            alternative=self.alternative if statistic.signed else None,
            method="natural",
            rng=self.seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        if self.alternative == "less" and not statistic.signed:  # only version 1 took that
            return replace(options, alternative="less")
        return options


def plan_fingerprint(plan_text: str, design_fingerprint: str) -> str:
    """Return the digest that ties a plan to its design."""
    return hashlib.sha256(f"{design_fingerprint}\n{plan_text}".encode()).hexdigest()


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

    compared = None
    if codes is not None:
        all_levels = design.graph.rules[targets[0]].variable.levels
        compared = [all_levels[code] for code in codes]
    return AnalysisPlan(
        formula=formula,
        looks=[int(rows) for rows in looks.at],
        spending=looks.spending,
        spent=list(looks.spent),
        target=list(targets),
        levels=compared,
        # Each name has one stored spelling, so that the same plan is known again.
        statistic=[name.lower() for name in names],
        n_resamples=options.copies,
        alternative=checked_alternative(settings.alternative, as_statistic(names)),
        seed=options.seed,
        version=VERSION,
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
    rows = [int(point) for point in looks.at]
    last_look = rows[-1]
    planned_rows = design.n or design.capacity
    refusals.refuse_beyond(last_look, planned_rows)
    # With no n, the experiment fills its last batch to the declared size.
    with_n = replace(blueprint, n=planned_rows or last_look)
    row_by_row_quotas(replayed, with_n, rows, None)
    refusals.refuse_short_batch(blueprint, last_look)
    too_few_copies = looks.too_few(options.copies, options.alternative)
    if too_few_copies:
        raise ArtError(too_few_copies)


def _made_up_log(design: LiveDesign, outcome: np.ndarray, covariate: np.ndarray) -> Log:
    """Return a log with these values for every outcome and every covariate, and the levels in rotation."""
    columns = dict.fromkeys(design.outcomes, outcome)
    columns |= dict.fromkeys(design.given_columns, covariate)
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
