"""`sequential_test`: the randomization test at planned looks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import Seed
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.sequential.cuts import Progress
from artstat.inference.sequential.leader import checked_direction
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.procedure import Sequential, checked_schedule, with_whole_replay
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.study.reading import read_question

DEFAULT_SEED = 0
"""Every call must draw the same copies, so the seed can't follow the outcomes, as for other tests."""


def sequential_test(
    formula: str,
    data: Any,
    design: Design,
    *,
    looks: LookRows,
    spending: SpendingRule = DEFAULT_SPENDING,
    alpha: float = 0.05,
    target: Any = None,
    statistic: Any = "auto",
    n_resamples: int = 9999,
    alternative: str | None = None,
    method: str = "auto",
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
    clock: str | None = None,
    futility: float | Sequence[float | None] | None = None,
    better: str | None = None,
    as_of: Any = None,
    final: bool = False,
) -> SequentialResult:
    """The randomization test at planned looks, which may stop at any of them and stays exact.

    Fix all arguments beforehand, and call it again as the log grows: it repeats its earlier looks. A look
    sees only the outcomes that had arrived by then, and censors survival times at its cut. The last look by
    rows waits for the outcomes that are still to come.

    Parameters
    ----------
    formula, data, design
        As in `randomization_test`.
    looks
        The number of rows at each look. If the design declares n, shares of that will also do, or a count of
        evenly spaced looks, and the last look is at n. With `clock`, each look's time or number of events.
    clock
        What `looks` counts: "rows", "time" or "events", over all arms. By default it is rows, unless the
        looks are dates. The last two need a `Time` in the design.
    futility
        For each look before the last, the p-value above which to give up, or None. One number is for all.
    better
        Which outcomes put a level ahead: "higher" or "lower", or for times, "longer" or "shorter". By default
        the higher or longer do.
    as_of
        The time or date up to which the log is complete. By default it is the latest time in the log.
    final
        Whether no more rows or outcomes will come. The next look is then the last, and waits for nothing.
        That must not have been decided by comparing the arms.
    spending
        "obrien_fleming", which saves most of `alpha` for the end; "pocock", which stops sooner and has less
        power; or your own: the error spent by each look, or a function that gives it from the share of the
        last look. It ends at `alpha`, or at 1 if it is a share of that.
    alpha
        The chance of a false rejection, at all looks together.
    method
        Looks always replay the whole design. By default that is refused if the design reads outcomes that the
        formula or the subset leaves out. With "natural", the null covers those too.
    rng
        The seed, which must be the same in every call. It is 0 by default.
    target, statistic, n_resamples, alternative, levels, subset, propensity, order_by, accept
        As in `randomization_test`.
    n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    SequentialResult
        It has `.decision`, `.rejected`, `.stopped_at`, `.next_look`, `.ahead` and `.pvalue`, which is None
        while the test goes on. `.tidy()` has a row for each look that was taken.

    Examples
    --------
    >>> design = art.example("big_stick")
    >>> log = art.simulate(design, art.responses.normal_means([0, 2]), 100, rng=1)
    >>> result = art.sequential_test("y ~ arm", log, design, looks=[100, 200])
    >>> result.decision, result.stopped_at
    ('reject', 100)
    """
    seed = DEFAULT_SEED if rng is None else rng
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress)
    schedule = checked_schedule(
        graph_of(design),
        looks,
        spending,
        alpha,
        is_one_sided=options.is_one_sided,
        clock=clock,
        futility=futility,
    )
    better = checked_direction(better)
    how_far = Progress.checked(as_of, final)
    question = read_question(
        formula,
        data,
        design,
        order_by,
        accept=accept,
        subset=subset,
        allows_peeking=True,
        planned_n=schedule.last_rows,
    )
    question = question.for_statistic(options.statistic, propensity)
    options = with_whole_replay(options, question, target)
    hypothesis = Hypothesis.of(question, target, levels, options)
    result, _ = Sequential.of(hypothesis, schedule, how_far).run(better=better)
    return result
