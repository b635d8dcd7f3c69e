"""An experiment's analysis plan. It can never be changed, so all that can be checked without data is."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.data.log import Log, decoded
from artstat.data.table import read_table
from artstat.errors import ArtError, DataError, listing
from artstat.inference.options import Options
from artstat.inference.sequential import refusals
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.stopping import plan_for
from artstat.language.formula import Formula
from artstat.live.batches import capacity
from artstat.live.plan_formula import safe_formula
from artstat.live.protocol import Protocol
from artstat.statistics.base import NAMED
from artstat.statistics.factors import names_in
from artstat.statistics.model import Model
from artstat.study.question import Question, compared_levels
from artstat.study.study import Study
from artstat.system.cautions import warn

_ROWS = np.arange(200)
_OUTCOMES = _ROWS % 3 == 0, _ROWS % 7 + 1.0
_COVARIATES = _ROWS % 83 + 18.0, (_ROWS % 83 + 1) / 100, np.array(list("abcdefg"))[_ROWS % 7]


@dataclass(frozen=True)
class AnalysisPlan:
    """Experiment files hold these fields."""

    formula: str
    looks: list[int]
    spending: str
    spent: list[float]
    target: list[str]
    levels: list[Any] | None
    statistic: list[str]
    n_resamples: int
    alternative: str
    seed: int

    @property
    def text(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def schedule(self) -> Looks:
        return Looks(tuple(self.looks), tuple(self.spent), self.spending)

    def is_like(self, other: AnalysisPlan) -> bool:
        """The last digits of what is spent may differ between machines."""
        return replace(self, spent=other.spent) == other and np.allclose(self.spent, other.spent, 1e-9, 0)

    def options(self, n_jobs: int | None = 1, progress: bool | None = False) -> Options:
        return Options.checked(
            self.statistic, self.n_resamples, self.alternative, "natural", self.seed, n_jobs, progress
        )


def plan_fingerprint(plan_text: str, design_fingerprint: str) -> str:
    return hashlib.sha256(f"{design_fingerprint}\n{plan_text}".encode()).hexdigest()


def checked_plan(
    protocol: Protocol,
    design: Design,
    formula: str,
    looks: Looks,
    target: Any,
    levels: Any,
    statistic: Any,
    **options: Any,
) -> AnalysisPlan:
    names = list(statistic) if isinstance(statistic, list | tuple) else [statistic]
    if not all(isinstance(name, str) for name in names):
        raise ArtError(
            f"A plan is stored as text, so its statistic must be a name: {listing(sorted(NAMED))}, or a list "
            "of these. For another, call sequential_test on the experiment's data."
        )
    checked = Options.checked(names, method="natural", **options)
    log = _made_up_log(protocol, _OUTCOMES[0], _COVARIATES[0])
    question = Question(Study(design, log), safe_formula(formula, protocol), {})
    targets = question.targets(target)
    codes = compared_levels(protocol.graph, targets, levels)
    replayed = plan_for(protocol.graph, targets, codes, checked)
    refusals.refuse_beyond(looks.rows, protocol.n or capacity(protocol))
    # With no n, the experiment fills its last batch to the declared size.
    room = protocol.n or capacity(protocol) or looks.rows[-1]
    refusals.quotas_to_tape(replayed, replace(protocol.graph.blueprint, n=room), looks.rows, None)
    refusals.refuse_short_batch(protocol.graph.blueprint, looks.rows[-1])
    if caution := looks.too_few(checked.copies, checked.alternative):
        raise ArtError(caution)
    _rehearse(question, protocol, targets, codes, checked)
    all_levels = protocol.graph.rules[targets[0]].variable.levels
    return AnalysisPlan(
        formula=formula,
        looks=list(looks.rows),
        spending=looks.spending,
        spent=list(looks.spent),
        target=list(targets),
        levels=codes and [all_levels[code] for code in codes],  # type: ignore[arg-type]
        statistic=[name.lower() for name in names],
        n_resamples=checked.copies,
        alternative=options["alternative"].lower().replace(".", "-").replace("_", "-"),
        seed=checked.seed,
    )


def _made_up_log(protocol: Protocol, outcome: np.ndarray, covariate: np.ndarray) -> Log:
    columns = dict.fromkeys(protocol.outcomes, outcome) | dict.fromkeys(protocol.given_columns, covariate)
    for variable in protocol.assigned:
        columns |= decoded(variable, _ROWS % variable.size if variable.size else _ROWS + 1.0)
    blueprint = protocol.graph.blueprint
    unbatched = {name: v for name, v in blueprint.variables.items() if v is not protocol.batch}
    return Log(read_table(pd.DataFrame(columns)), replace(blueprint, variables=unbatched))


def _rehearse(
    question: Question, protocol: Protocol, targets: tuple[str, ...], codes: Any, options: Options
) -> None:
    """Bind the statistic to made-up rows. Only the terms that read no outcome or covariate surely fail so."""

    def failure(formula: Formula, log: Log) -> DataError | None:
        try:
            options.statistic.bind(Model(formula, log, targets, {}, codes), log, False)
        except DataError as error:
            return error
        return None

    formula = question.formula
    own = {name for target in targets for name in (target, *protocol.graph.rules[target].variable.columns)}
    if own.isdisjoint(read := formula.columns(*formula.factors)):
        raise DataError(
            f"The formula {formula.text!r} doesn't contain the target {listing(targets)}. Add it."
        )
    for name in filter(protocol.outcomes.__contains__, read):
        raise DataError(f"{name!r} is an outcome, and may be missing, so it can't be on the right of ~.")
    terms = tuple(term for term in formula.terms if term and {*own, "t"}.issuperset(formula.columns(*term)))
    outcome = next(x for x in names_in(formula.response) if formula.aliases.get(x) in protocol.outcomes)
    if any(own.intersection(formula.columns(*term)) for term in terms) and (
        error := failure(replace(formula, response=outcome, terms=((), *terms)), question.log)
    ):
        raise error
    logs = (_made_up_log(protocol, y, x) for x in _COVARIATES for y in _OUTCOMES)
    if (error := failure(formula, question.log)) and all(failure(formula, log) for log in logs):
        warn(
            "The plan's formula failed on made-up rows, and may on yours. Try it on a simulated log before "
            f"the first assignment. The error was: {error}"
        )
