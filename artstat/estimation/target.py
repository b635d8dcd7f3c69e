"""What all subgroups share about one target: its allocation, its rows' levels and clusters, and its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from artstat.data.arrivals import late_columns
from artstat.data.log import Log
from artstat.engine.forecast import Forecast
from artstat.errors import DesignError, listing
from artstat.estimation.allocation import Allocation, logged_starts
from artstat.estimation.arguments import model_of
from artstat.estimation.options import EstimateOptions
from artstat.estimation.policy_rules import PolicyRule, rules_of_levels, rules_of_policies
from artstat.estimation.subgroups import clusters_of
from artstat.estimation.weights import Future
from artstat.inference.variance_shares import planned_size
from artstat.language.variables import Variable
from artstat.model_frame.model import Model
from artstat.model_frame.sizes import FEWER_COLUMNS, are_too_many, too_many_columns
from artstat.study.checks.order import rely_on_order
from artstat.study.order.uses import cuts_at, every_time
from artstat.study.question import Question
from artstat.system.forks import cached_property


@dataclass(frozen=True)
class Columns:
    """Part of a regression's matrix."""

    classes: np.ndarray
    """Each row's."""
    distinct: np.ndarray
    """(classes, columns)"""


@dataclass(frozen=True)
class Target:
    """For a paired attribute, the rows are all left profiles and then all right ones."""

    log: Log
    variable: Variable
    rules: list[PolicyRule]
    """What is compared: its levels, or the user's policies."""
    has_policies: bool
    model: Model
    allocation: Allocation
    level: np.ndarray
    opponent: np.ndarray | None
    """The other profile's level, if the probabilities depend on it."""
    covariates: Columns | None
    modifiers: Columns | None
    clustered_by: tuple[str, ...]
    cluster: np.ndarray | None
    """For the errors."""
    draw: np.ndarray | None
    """The cluster that each row was assigned with."""
    future: Future | None
    planned_rows: int | None

    @classmethod
    def of(cls, question: Question, name: str, options: EstimateOptions) -> Target:
        log = question.log
        variable = log.blueprint.variables[name]
        model = model_of(question, name, options.are_means)
        clustered_by, clusters = clusters_of(question, options.cluster, name)
        if clusters is None and variable.paired:  # a task's two profiles share their respondent
            clusters = np.arange(log.n_rows)
        has_policies = options.policies is not None
        allocation = Allocation.of(question.graph, log, name, marginal=options.are_means and not has_policies)
        _check_order(question, model, allocation)
        sides = variable.split(log.assigned(name))
        has_opponents = allocation.probabilities is not None and allocation.probabilities.shape[1] > 1
        if has_policies and has_opponents:
            raise DesignError(
                f"A profile's level of {name!r} is drawn with its opponent's, or adapts, so a policy for one "
                "profile has no single value. Leave policies= out, and combine the levels' effects."
            )
        _refuse_hazards_of_policies(model, has_policies)
        covariates, modifiers = _columns_of(model)
        return cls(
            log=log,
            variable=variable,
            rules=rules_of_policies(question, variable, options.policies)
            if has_policies
            else rules_of_levels(variable),
            has_policies=has_policies,
            model=model,
            allocation=allocation,
            level=np.concatenate(sides),
            opponent=np.concatenate(sides[::-1]) if has_opponents else None,
            covariates=covariates,
            modifiers=modifiers,
            clustered_by=clustered_by,
            cluster=None if clusters is None else np.tile(clusters, model.parts),
            draw=np.tile(log.classes(variable.cluster)[0], model.parts) if variable.cluster else None,
            future=None if options.anytime else _future(question, name, allocation),
            planned_rows=question.design.n,
        )

    def for_outcome(self, question: Question, are_means: bool) -> Target:
        """The same target, in another formula on the same log."""
        model = model_of(question, self.name, are_means)
        _check_order(question, model, self.allocation)
        _refuse_hazards_of_policies(model, self.has_policies)
        covariates, modifiers = _columns_of(model)
        return replace(self, model=model, covariates=covariates, modifiers=modifiers)

    @property
    def name(self) -> str:
        return self.variable.name

    def named(self, levels: Sequence[int]) -> str:
        """These levels, for a message."""
        return f"{self.name} = {listing([self.variable.levels[level] for level in levels])}"

    @cached_property
    def n_clusters(self) -> int:
        return 0 if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def method(self) -> str:
        """What the scores come down to."""
        if len(self.allocation.starts) > 1:
            return "martingale"
        return "regression" if len(self.allocation.period) == 1 else "weighting"

    @property
    def keys(self) -> list[np.ndarray]:
        """All that an estimate reads of a row, but for its outcome."""
        keys = [self.allocation.cell, self.level, *self.allocation.balanced_factors]
        keys += [key for key in (self.opponent, self.cluster, self.draw) if key is not None]
        keys += [rule.picks for rule in self.rules if rule.picks is not None]
        return keys + [part.classes for part in (self.covariates, self.modifiers) if part is not None]


def _refuse_hazards_of_policies(model: Model, has_policies: bool) -> None:
    if has_policies and model.survival is not None and model.survival.horizon is None:
        raise DesignError(
            "A policy mixes levels, so its hazard isn't in proportion to another's. To compare policies, "
            "write rmst(time, event, horizon) on the left."
        )


def _columns_of(model: Model) -> tuple[Columns | None, Columns | None]:
    """The covariates, and the columns that the target interacts with. A mean is adjusted for its strata."""
    has_covariates = any(model.fixed_terms)
    survival = model.survival
    if survival is not None and survival.horizon is not None and survival.strata is not None:
        n_strata = int(survival.strata.max()) + 1
        if are_too_many(n_strata, model.n_rows):
            raise too_many_columns("The strata", n_strata, FEWER_COLUMNS)
        model = model.with_fixed_columns(survival.strata, np.eye(n_strata))
        has_covariates = True
    covariates = Columns(*model.fixed[:2]) if has_covariates else None
    modifiers = Columns(*model.modifiers())
    return covariates, modifiers if modifiers.distinct.size else None


def _check_order(question: Question, model: Model, allocation: Allocation) -> None:
    log = question.log
    if allocation.context_is_unknown and log.batch_starts is None:
        reason = "Logged weights or a learner with no Batch may adapt at each row"
        rely_on_order(question, model.targets, cuts_at(log, logged_starts(log), reason))
    elif model.missing_outcomes and late_columns(log):
        rely_on_order(question, model.targets, every_time(log, "the latest rows may be waiting for outcomes"))
    # Rows that share a time see the same past, and yet each may be a period, with a weight of its own.
    if log.has_ties and (log.clock is not None or not log.has_own_order):
        use = cuts_at(log, allocation.starts, "the estimate weighs the rows in turn")
        rely_on_order(question, model.targets, use and replace(use, takes_any_fair_order=True))


def _future(question: Question, name: str, allocation: Allocation) -> Future | None:
    if not allocation.follows_outcomes or len(allocation.starts) == 1:
        return None
    graph = question.graph
    log = question.log
    rule = graph.rules[name]
    planned = planned_size(log)
    # To simulate other columns, a forecast would pick rows by their places, which the design may not read.
    batch = getattr(log.blueprint.batch, "name", None)
    others = {read.name for read in rule.reads if not read.tie} - {name, batch, *graph.outcomes_read}
    if others or rule.variable.paired or not Forecast.fits(graph, rule):
        return Future(planned, log.n_rows, {})
    bounds = np.append(allocation.starts, log.n_rows)
    outlooks = Forecast(graph, log, rule, planned, by_row=False).outlooks(bounds)
    return Future(planned, log.n_rows, {int(bounds[part]): outlook for part, outlook in outlooks.items()})
