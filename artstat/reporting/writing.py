"""`report`: it runs the whole analysis, and writes it as one HTML file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from artstat.compiler.design import Design
from artstat.data.io.outputs import check_output, output_file
from artstat.engine.streams import Seed
from artstat.errors import ArtError, explains_unknown_options
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.reporting.analysis import WholeAnalysis, analyse
from artstat.reporting.options import ReportOptions
from artstat.reporting.page import page
from artstat.reporting.provenance import Command, python_command
from artstat.reporting.source import LogSource
from artstat.system.cautions import warn


@explains_unknown_options
def report(
    formula: str | Sequence[str] | None,
    data: Any,
    design: Design | None,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    alpha: float = 0.05,
    method: str = "auto",
    looks: LookRows | None = None,
    spending: SpendingRule = DEFAULT_SPENDING,
    reference: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    scale: str | Mapping[str, str] | None = None,
    per: str | Mapping[str, str] | None = None,
    better: str | Mapping[str, str] | None = None,
    margin: float | Mapping[str, float] | None = None,
    policies: Mapping[str, Any] | None = None,
    weights: str | None = None,
    respondent: str | None = None,
    task: str | None = None,
    checks: str | Sequence[str] | None = None,
    target: Any = None,
    statistic: Any = "auto",
    n_resamples: int = 9999,
    alternative: str | None = None,
    stages: int | Sequence[int] | None = None,
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    clock: str | None = None,
    futility: float | Sequence[float | None] | None = None,
    as_of: Any = None,
    final: bool = False,
) -> Path:
    """Write the whole analysis as one HTML file, which needs no network to be read.

    It opens with a scorecard: each level against the reference on each outcome, with an interval, a picture
    and a verdict. Then come the test's finding, the design, the rows over time, the audit, the test, the
    effects, every warning, a methods paragraph, and what reproduces it. A part that doesn't apply says why.
    An option for estimates is an error if there are none. Each number is the one that its own function gives
    with the same options and seed.

    Some `Logged` designs allow no exact test. The report then has the large-sample joint test of `effects`,
    and refuses the options that only an exact test has.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age", or a list with one for each outcome, the main one first.
        Several outcomes are tested as in `multiple_tests`. So are several assigned variables, if no single
        target is given or declared. For an experiment with a plan it may be None.
    data
        A data frame, a dict of columns, a path or an `Experiment`. If an experiment has a plan, the test is
        its recorded looks.
    design
        The design that assigned the rows. For an experiment it may be None.
    path
        The file to write, such as "report.html".
    title
        The report's heading.
    alpha
        The level at which the finding speaks of evidence. With `looks`, the error that they spend.
    looks, spending, clock, futility, as_of, final
        As in `sequential_test`. **Give them if the experiment could have stopped early.** Only the first
        outcome is then tested, and the effects on all of them have anytime intervals. They rest on the log
        as the latest look saw it.
    reference, by, cluster, confidence, correction
        As in `effects`. The correction is also that of several tests.
    scale, per, better, margin, policies, weights
        As in `effects`. They shape the scorecard and the estimates, and leave an exact test as it is.
        With looks, `better` also says which level is ahead.
    respondent, task, checks
        As in `conjoint_checks`. By default, the columns "respondent" and "task".
    target, statistic, n_resamples, alternative, method, stages, levels, propensity, order_by, accept
        As in `randomization_test`.
    subset
        As in `randomization_test`. The effects and the means are for the same rows.
    rng, n_jobs, progress
        As in `randomization_test`. One seed serves every part. With `looks` it is 0 by default.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> log, design = art.example_data("stratified_blocks"), art.example("stratified_blocks")
    >>> path = art.report("y ~ arm + site", log, design, "report.html", n_resamples=999, rng=1)
    >>> "There is evidence that arm affects y" in path.read_text(encoding="utf-8")
    True
    """
    options = ReportOptions(
        title=title,
        alpha=alpha,
        method=method,
        looks=looks,
        spending=spending,
        reference=reference,
        by=by,
        cluster=cluster,
        confidence=confidence,
        correction=correction,
        scale=scale,
        per=per,
        better=better,
        margin=margin,
        policies=policies,
        weights=weights,
        respondent=respondent,
        task=task,
        checks=checks,
        target=target,
        statistic=statistic,
        n_resamples=n_resamples,
        alternative=alternative,
        stages=stages,
        levels=levels,
        subset=subset,
        propensity=propensity,
        order_by=order_by,
        accept=accept,
        rng=rng,
        n_jobs=n_jobs,
        progress=progress,
        clock=clock,
        futility=futility,
        as_of=as_of,
        final=final,
    )
    write_report(formula, data, design, path, options)
    return Path(os.path.expanduser(path))


def write_report(
    formula: str | Sequence[str] | None,
    data: Any,
    design: Design | None,
    path: Any,
    options: ReportOptions,
    command: Command | None = None,
) -> WholeAnalysis:
    """Write the file, and return what is in it. R and the shell give the `command` that called them."""
    destination = _checked_destination(path)
    source = LogSource.of(data, design)
    if source.file and destination.exists() and destination.samefile(source.file):
        raise ArtError(f"{str(path)!r} is the log itself, which would be lost. Choose another name.")

    analysis = analyse(formula, source, options)
    if command is None:
        given = options.given()
        if options.rng is not None:
            given["rng"] = analysis.seed  # a Generator can't be written down
        command = python_command(formula, source, destination, given)
    html = page(analysis, command, options.title)
    with output_file(destination, destination.suffix.lower()) as file:
        file.write(html.encode(errors="backslashreplace"))
    for caution in analysis.warnings:
        warn(caution)
    return analysis


def _checked_destination(path: Any) -> Path:
    """It is checked before the long work, and so that a slip in the arguments destroys no log or design."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ArtError(f'path must name the file to write, such as "report.html"; got {path!r:.80}.')
    file = Path(os.path.expanduser(path))
    quoted = repr(os.fspath(path))
    ending = file.suffix.lower()
    if file.is_dir():
        raise ArtError(f"{quoted} is a folder. Name a file in it, such as report.html.")
    is_new_without_ending = not ending and not file.exists()
    if ending not in (".html", ".htm") and not is_new_without_ending:
        raise ArtError(
            f"A report is HTML, so give a name that ends in .html, not {quoted}. For a PDF, print it from a "
            "browser."
        )
    if not file.parent.is_dir():
        raise ArtError(f"There is no folder {str(file.parent)!r} to write the report in. Make it first.")
    return check_output(path, ending)
