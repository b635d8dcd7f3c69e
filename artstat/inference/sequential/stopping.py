"""`sequential_test`: the randomization test at planned looks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import Seed
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.sequential.looks import DEFAULT_SPENDING, LookRows, SpendingRule
from artstat.inference.sequential.procedure import Sequential, checked_schedule, with_whole_replay
from artstat.inference.sequential.result import SequentialResult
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
) -> SequentialResult:
    """The randomization test at planned looks, which may stop at any of them and stays exact.

    Fix all arguments beforehand, and call it again as the log grows: it repeats its earlier looks. A look
    sees only the outcomes that had arrived by then.

    Parameters
    ----------
    formula, data, design
        As in `randomization_test`.
    looks
        The number of rows at each look. If the design declares n, shares of that will also do, or a count of
        evenly spaced looks.
    spending
        "obrien_fleming", which saves most of `alpha` for the end; "pocock", which stops sooner and has less
        power; or your own: the error spent by each look, or a function that gives it from the share of the
        last look's rows. It ends at `alpha`, or at 1 if it is a share of that.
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
        It has `.decision`, `.rejected`, `.stopped_at`, `.next_look` and `.pvalue`, which is None while the
        test goes on. `.tidy()` has a row for each look that was taken.

    Examples
    --------
    >>> design = art.example("big_stick")
    >>> log = art.simulate(design, art.responses.normal_means([0, 2]), 100, rng=1)
    >>> result = art.sequential_test("y ~ arm", log, design, looks=[100, 200])
    >>> result.decision, result.stopped_at
    ('reject', 100)
    """
    schedule = checked_schedule(graph_of(design), looks, spending, alpha)
    seed = DEFAULT_SEED if rng is None else rng
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress)
    question = read_question(
        formula,
        data,
        design,
        order_by,
        accept=accept,
        subset=subset,
        allows_peeking=True,
        planned_n=schedule.rows[-1],
    )
    question = question.for_statistic(options.statistic, propensity)
    options = with_whole_replay(options, question, target)
    hypothesis = Hypothesis.of(question, target, levels, options)
    result, _ = Sequential.of(hypothesis, schedule).run()
    return result
