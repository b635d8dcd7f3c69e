"""Some consecutive rows of a log, to be drawn again while all earlier rows stay as observed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.engine.chances import own_probabilities
from artstat.engine.evaluate import Rows
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.plain import Draws, Sampler, replay
from artstat.engine.schedule import Arrivals, Schedule
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.errors import DataError

# Rejection sampling makes so many proposals for a row in each round, and gives up after so many rounds.
# A row whose level had a chance of 1 in 10,000 is then given up less than 3 times in a million.
_PROPOSALS = 64
_MOST_ROUNDS = 2000


@dataclass(frozen=True)
class Stretch(Sampler):
    """A sampler of consecutive rows, given the observed rows before them.

    Its `setting` has the earlier rows that begin its clusters or arrive meanwhile, and then its own.
    """

    start: History
    """What its first row sees. `start.row` is that row's place in the setting."""

    @classmethod
    def of(cls, plan: Plan, trace: Trace, start: int, stop: int) -> Stretch:
        """The rows from `start` up to `stop`. Ask in the order of the log, since the trace only moves on."""
        history = trace.history_at(start).copy()
        setting = _setting_of_stretch(trace.setting, start, stop)
        history.row = setting.n_rows - (stop - start)
        return cls(plan, setting, history)

    def with_effect(self, effect: float, treated: np.ndarray) -> Stretch:
        """The same stretch under an effect. Earlier rows are as observed, so the history doesn't change."""
        setting = self.setting.with_effect(effect, treated[self.setting.numbers])
        return replace(self, setting=setting)

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        draws = replay(self.plan, self.setting, copies, rng, self.start)
        own_rows = {name: values[:, self.start.row :] for name, values in draws.values.items()}
        return Draws(own_rows, draws.log_weights)

    @np.errstate(all="ignore")
    def own_log_weight(self, rng: np.random.Generator) -> float:
        """The observed assignment's log weight. Like a copy's, it is given one draw of any unlogged noise."""
        plan = self.plan
        weighing = [stage for stage in plan.stages if stage.evidence or plan.alike]
        if not plan.weighted or not weighing:
            return 0.0
        noisy = [stage for stage in weighing if any(rule.noisy for rule in stage.rules)]
        trace = Trace(plan, self.setting, _PROPOSALS if noisy else 1, rng, self.start.copy())

        total = 0.0
        for rows in trace:
            for stage in weighing:
                if stage in noisy:
                    total += _evidence_under_noise(trace, stage, rows, rng)
                else:
                    total += _evidence(trace, stage, rows)
        return float(total)

    def propensities(self, name: str, copies: Mapping[str, np.ndarray]) -> np.ndarray:
        """The `own_probabilities` of these copies of its rows: (copies, rows)."""
        graph = self.plan.graph
        first = self.start.row
        with_earlier = {}
        for variable, drawn in copies.items():
            observed = self.setting.columns[graph.rules[variable].column]
            with_earlier[variable] = preceded(drawn, observed[:first, 0])
        return own_probabilities(graph, self.setting, name, with_earlier, self.start)[:, first:]


def preceded(drawn: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Each of the copies (copies, rows), with the same earlier rows put before it."""
    if not len(earlier):
        return drawn
    return np.hstack([np.tile(earlier, (len(drawn), 1)), drawn])


def _setting_of_stretch(whole: Setting, start: int, stop: int) -> Setting:
    """The setting of the rows from `start` up to `stop`, after the earlier rows that they need."""
    schedule = whole.schedule
    times = {outcomes: arrivals.by_row() for outcomes, arrivals in schedule.arrivals.items()}

    needed = [np.arange(start, stop)]
    for first_seen in times.values():
        arrives_meanwhile = (start < first_seen[:start]) & (first_seen[:start] < stop)
        needed.append(np.flatnonzero(arrives_meanwhile))
    for leaf, column in whole.columns.items():
        if leaf.op == "first":  # the first row of each row's cluster
            needed.append(column[start:stop, 0])
    rows = np.unique(np.concatenate(needed))

    # Adding this to the number of a row of the stretch gives its place among `rows`.
    shift = len(rows) - stop
    steps = np.unique(schedule.steps.clip(start, stop)) + shift
    spans = {}
    for batch_start, (batch_stop, n_lacking) in schedule.spans.items():
        if batch_start < stop and batch_stop > start:
            spans[max(batch_start, start) + shift] = (min(batch_stop, stop) + shift, n_lacking)
    arrivals = {outcomes: Arrivals.of(first_seen[rows] + shift) for outcomes, first_seen in times.items()}

    columns = {node: column[rows] if node.by_row else column for node, column in whole.columns.items()}
    return Setting(len(rows), columns, Schedule(steps, spans, arrivals), whole.order, numbers=rows)


def _evidence(trace: Trace, stage: Stage, rows: Rows) -> float:
    """These rows' part of the observed log weight, for a stage without noise."""
    distribution = trace.conditional(stage, rows)
    if distribution is None or distribution.evidence is None:
        return 0.0
    return distribution.evidence[:, 0].sum()


def _evidence_under_noise(trace: Trace, stage: Stage, rows: Rows, rng: np.random.Generator) -> float:
    """These rows' part of the observed log weight, with each row's noise drawn given its observed level.

    That is rejection sampling: noise is proposed from its own law, and accepted with the probability that it
    gives to the observed level.
    """
    law = law_of(stage.rules[0])
    observed = trace.scene.columns[law.column][rows.index]
    shape = (rows.count, _PROPOSALS)
    is_waiting = np.ones(rows.count, dtype=bool)
    total = 0.0
    for _ in range(_MOST_ROUNDS):
        # With nothing cached, the noise is drawn afresh.
        trace.scene.per_step.clear()
        proposed = law.distribution(rows.index, law.checked(Rows(trace.scene, rows.index)))
        log_probability = proposed.log_probability(observed)
        evidence = proposed.among(trace.plan.alike, observed).evidence if stage.drawn else log_probability
        assert evidence is not None

        is_accepted = (np.log(rng.random(shape)) < log_probability) & is_waiting[:, None]
        is_done = is_accepted.any(axis=1)
        first_accepted = is_accepted.argmax(axis=1)
        total += np.broadcast_to(evidence, shape)[is_done, first_accepted[is_done]].sum()
        is_waiting &= ~is_done
        if not is_waiting.any():
            return total

    place = trace.scene.describe(rows.index.start + int(is_waiting.argmax()))
    raise DataError(
        f"In {_MOST_ROUNDS * _PROPOSALS:,} draws the design never gave {place} its {law.name!r}, so the "
        "log doesn't seem to come from it. Run audit on it."
    )
