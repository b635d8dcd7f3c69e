"""How one target was allocated: the log's periods, and each row's probabilities.

A period is a run of rows within which the probabilities don't change with time. A cell is a set of rows that
share their period and their probabilities.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Noise, ordered
from artstat.compiler.plan import Plan, assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, quota_groups, was_drawn
from artstat.engine.chances import level_probabilities
from artstat.engine.given import given_among
from artstat.engine.interchangeable import adapts, blind_batches
from artstat.engine.setting import Setting, make_setting
from artstat.errors import DesignError
from artstat.estimation.balancing import only_balances
from artstat.estimation.profiles import are_drawn_alike, paired_readers, profile_probabilities
from artstat.inference.variance_shares import may_follow_outcomes
from artstat.language.blueprint import Blueprint

_DECIMALS = 12  # two spellings of one rule can differ in later digits
_LOGGED_ROUNDING = 0.015  # three thirds, with two decimals each, sum to 0.99
_MOST_TIED = 14  # under half of the fewest draws with which a period sets its own weight


@dataclass(frozen=True)
class Allocation:
    """For a paired attribute, the rows are all left profiles and then all right ones."""

    cell: np.ndarray
    """Each row's."""
    period: np.ndarray
    """Each cell's, counting from 0 in the order of time."""
    starts: np.ndarray
    """Each period's first row in the log."""
    probabilities: np.ndarray | None
    """(levels, opponents' levels, cells). None if all that is known is that a cell's rows were alike."""
    follows_outcomes: bool = False
    """Whether earlier outcomes may have decided the probabilities."""
    context: np.ndarray | None = None
    """A number for each row, which is the same where the rule read the same things of the row itself."""
    context_is_unknown: bool = False
    """Whether the rule may have read anything of the row."""
    own_probability_only: bool = False
    """Whether the other levels' probabilities are unknown, and NaN."""
    may_lack_levels: bool = False
    """Whether some kinds of row lack a level by construction, as strata and restricted profiles may."""
    counts_are_fixed: bool = False
    """Whether the experimenter chose each cell's counts, so that each needs an intercept."""
    balanced_factors: tuple[np.ndarray, ...] = ()
    """Each row's class in each factor that a balancing rule read."""

    @classmethod
    def of(cls, graph: Graph, log: Log, name: str, marginal: bool) -> Allocation:
        rule = graph.rules[name]
        if rule.variable.paired:
            return _of_profiles(graph, log, rule, marginal)
        if not rule.known:
            found = _as_logged(log, rule)
        elif rule.variable.as_observed:
            found = _as_observed(log, rule)
        else:
            found = _as_declared(graph, log, rule)
        return _with_fewest_cells(found)


def _one_cell(n_rows: int) -> Allocation:
    zero = np.zeros(1, dtype=np.intp)
    return Allocation(np.zeros(n_rows, dtype=np.int8), zero, zero, None)


def _period_of_rows(log: Log, rule: Rule, starts: np.ndarray) -> np.ndarray:
    """A cluster's rows all count in the period in which it was drawn."""
    periods = np.repeat(np.arange(len(starts)), np.diff(starts, append=log.n_rows))
    if rule.variable.cluster:
        return periods[first_rows(log, rule.variable.cluster)]
    return periods


def logged_starts(log: Log) -> np.ndarray:
    """The first row of each period of a logged rule: of each batch, or else of each time.

    A few tied rows are one period whatever they saw of each other, since a small period's weight comes
    from earlier ones. A large period sets its own, so many tied rows are told apart.
    """
    if log.batch_starts is not None:
        return log.batch_starts
    times = log.times()
    is_first = np.diff(times, prepend=-1) != 0
    sizes = np.diff(np.flatnonzero(is_first), append=log.n_rows)
    return np.flatnonzero(is_first | (sizes > _MOST_TIED).repeat(sizes))


def _as_logged(log: Log, rule: Rule) -> Allocation:
    reason = rule.why_no_probabilities(of_every_level=False)
    if reason is not None:
        raise DesignError(f"An estimate needs the probabilities of {rule.name!r}. {reason}")
    starts = logged_starts(log)
    runs = rule.logged_runs(log)
    if runs is not None and not rule.rests_on_batches:
        return Allocation(
            cell=np.arange(len(runs.starts)).repeat(runs.sizes),
            period=starts.searchsorted(runs.starts, side="right") - 1,
            starts=starts,
            probabilities=runs.values.T[:, None],
            follows_outcomes=True,
            context_is_unknown=True,
        )
    periods = _period_of_rows(log, rule, starts)
    if rule.rests_on_batches:
        return Allocation(periods, np.arange(len(starts)), starts, None, follows_outcomes=True)
    return Allocation(
        cell=np.arange(log.n_rows),
        period=periods,
        starts=starts,
        probabilities=rule.logged_probabilities(log)[:, None],
        follows_outcomes=True,
        context_is_unknown=True,
        own_probability_only=rule.has_only_own_probability,
    )


def _as_observed(log: Log, rule: Rule) -> Allocation:
    """For a Quota that keeps the log's counts. In batches, those may have followed earlier outcomes."""
    variable = rule.variable
    starts = np.zeros(1, dtype=np.intp) if log.batch_starts is None else log.batch_starts
    periods = _period_of_rows(log, rule, starts)
    quota, firsts = row_classes([quota_groups(log, variable)], log.n_rows)
    draws = (quota * rule.size + log.assigned(rule.name))[was_drawn(log, variable)]
    counts = np.bincount(draws, minlength=len(firsts) * rule.size).reshape(-1, rule.size).T
    shares = counts / counts.sum(axis=0)
    cell, examples = row_classes([periods[firsts], *shares.round(_DECIMALS)], len(firsts))
    strata = log.classes(variable.strata)[0]
    if _never_change(counts, strata[firsts]):
        starts = starts[:1]
        periods = np.zeros_like(periods)

    # A stratum of odd size can't be split evenly. If none is more uneven than that, the shares are even.
    has_every_level = counts.all(axis=0)
    if (np.ptp(counts, axis=0)[has_every_level] <= 1).all():
        shares[:, has_every_level] = 1 / rule.size
    return Allocation(
        cell=cell[quota],
        period=periods[firsts[examples]],
        starts=starts,
        probabilities=shares[:, None, examples],
        follows_outcomes=len(starts) > 1,
        context=strata,
        may_lack_levels=True,
        counts_are_fixed=True,
    )


def _never_change(counts: np.ndarray, strata: np.ndarray) -> bool:
    """Whether each stratum's quotas, which are columns of `counts`, all have its shares but for rounding."""
    totals = np.stack([np.bincount(strata, level) for level in counts])
    expected = (totals / totals.sum(axis=0))[:, strata] * counts.sum(axis=0)
    return bool((np.abs(counts - expected) < 1).all())


def _as_declared(graph: Graph, log: Log, rule: Rule) -> Allocation:
    if not any(node.by_row or node.reads_past for node in rule.parameters) and not rule.noisy:
        return _one_cell(log.n_rows)
    plan = assignment_plan(graph, [rule]).without_noise()
    setting = make_setting(plan, log)
    read = _own_columns(graph, [rule], setting)
    # Where a batch hides its rows from the rule, all of them lean the same way, and that is no balance.
    if blind_batches(log, [rule]) is None and only_balances(rule, plan, setting):
        factors = (row_classes([column], log.n_rows)[0] for column in read)
        return replace(_one_cell(log.n_rows), balanced_factors=tuple(factors))

    starts = _period_starts(log, [rule], plan, setting)
    periods = _period_of_rows(log, rule, starts)
    context = None
    if read:
        context = row_classes(read, log.n_rows)[0][first_rows(log, rule.variable.cluster)]
    cell, firsts = row_classes([periods] if context is None else [periods, context], log.n_rows)
    period = periods[firsts]
    del periods, setting  # in a long log they are a third of the memory

    # Noise that a whole batch shares makes its counts more variable than its average probabilities would.
    shares_noise = log.batch_starts is not None and any(node.noise == Noise.PER_STEP for node in plan.nodes)
    probabilities = None
    if context is not None or not shares_noise:
        probabilities = level_probabilities(graph, log, rule, firsts)[:, None]
    return Allocation(
        cell=cell,
        period=period,
        starts=starts,
        probabilities=probabilities,
        follows_outcomes=may_follow_outcomes(graph, rule),
        context=context,
        may_lack_levels=rule.joint,
    )


def _of_profiles(graph: Graph, log: Log, rule: Rule, marginal: bool) -> Allocation:
    n_profiles = 2 * log.n_rows
    if are_drawn_alike(graph, log, rule.name, marginal):
        return _one_cell(n_profiles)
    probabilities = profile_probabilities(graph, log, rule)
    rules = [rule, *paired_readers(graph, rule.name)]
    plan = assignment_plan(graph, rules).without_noise()
    setting = make_setting(plan, log)
    starts = _period_starts(log, rules, plan, setting)
    return Allocation(
        cell=np.arange(n_profiles),
        period=np.tile(_period_of_rows(log, rule, starts), 2),
        starts=starts,
        probabilities=probabilities,
        follows_outcomes=any(may_follow_outcomes(graph, one) for one in rules),
        context=np.arange(n_profiles) if _own_columns(graph, rules, setting) else None,
        may_lack_levels=True,
    )


def _own_columns(graph: Graph, rules: list[Rule], setting: Setting) -> list[np.ndarray]:
    """What these rules read of the row itself, other than its time."""
    names = {read.name for rule in rules for read in rule.reads if not (read.earlier or read.tie)}
    names &= _timeless(graph.blueprint)
    nodes = ordered([node for rule in rules for node in rule.parameters])
    return [setting.columns[node][:, 0] for node in nodes if node in setting.columns and node.reads & names]


def _timeless(blueprint: Blueprint) -> set[str]:
    """The variables that say more of a row than when it came."""
    return {name for name, variable in blueprint.variables.items() if variable.kind not in ("Batch", "Time")}


def _period_starts(log: Log, rules: list[Rule], plan: Plan, setting: Setting) -> np.ndarray:
    """Where the rules see a new history, or anything changes that they compute from time alone."""
    rows = None
    begins = np.zeros(log.n_rows, dtype=bool)
    begins[setting.schedule.steps[:-1] if adapts(rules) else 0] = True
    if rules[0].joint:  # a Quota's shares hold for a whole batch
        rows = np.zeros(1, dtype=np.intp) if log.batch_starts is None else log.batch_starts
        begins = (rows == 0) | adapts(rules)
    parameters = [node for rule in plan.rules for node in rule.parameters]
    for node, column in given_among(parameters, _timeless(log.blueprint), setting).items():
        if node.by_row:
            values = column[:, 0] if rows is None else column[rows, 0]
            begins[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(begins) if rows is None else rows[begins]


def _with_fewest_cells(allocation: Allocation) -> Allocation:
    """Join cells and periods whose probabilities are equal, so that a design's spelling changes nothing."""
    if allocation.probabilities is None or allocation.counts_are_fixed:
        return allocation
    probabilities = allocation.probabilities[:, 0]
    if _are_constant(probabilities):
        return _one_cell(len(allocation.cell))
    n_cells = len(allocation.period)
    if allocation.follows_outcomes and (n_cells == len(allocation.starts) or allocation.own_probability_only):
        return allocation

    shares, _ = row_classes((level.round(_DECIMALS) for level in probabilities), n_cells)
    period = allocation.period
    starts = allocation.starts
    if not allocation.follows_outcomes:
        is_new = _differs_from_previous(period, shares, len(starts))
        period = (is_new.cumsum() - 1)[period]
        starts = starts[is_new]
    cell, examples = row_classes([period, shares], n_cells)
    return replace(
        allocation,
        cell=cell[allocation.cell],
        period=period[examples],
        starts=starts,
        probabilities=allocation.probabilities[..., examples],
    )


def _are_constant(probabilities: np.ndarray) -> bool:
    """If some are unknown, those that are known must leave nothing over."""
    highest = np.fmax.reduce(probabilities, axis=1)
    lowest = np.fmin.reduce(probabilities, axis=1)
    return bool((highest - lowest < 10.0**-_DECIMALS).all()) and abs(highest.sum() - 1) < _LOGGED_ROUNDING


def _differs_from_previous(period: np.ndarray, shares: np.ndarray, n_periods: int) -> np.ndarray:
    """Whether each period has other probabilities than the one before. With several cells, it may have."""
    if np.bincount(period).max() > 1:
        return np.ones(n_periods, dtype=bool)
    is_new = np.zeros(n_periods, dtype=bool)
    is_new[0] = True
    is_new[period[1:]] = shares[1:] != shares[:-1]
    return is_new
