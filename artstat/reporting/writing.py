"""`report`."""

import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from artstat.compiler.design import Design
from artstat.data.io.outputs import check_output, output_file
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError
from artstat.inference.options import with_options_of
from artstat.inference.randomization import randomization_test
from artstat.inference.sequential.looks import DEFAULT_SPENDING, LookRows, SpendingRule
from artstat.inference.sequential.stopping import DEFAULT_SEED
from artstat.reporting.analysis import Analysis, analyse
from artstat.reporting.page import page
from artstat.reporting.provenance import Command, python_command
from artstat.reporting.source import Source
from artstat.reporting.spelling import as_written
from artstat.system.cautions import warn


@with_options_of(randomization_test)
def report(
    formula: str | None,
    data: Any,
    design: Design | None,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    alpha: float = 0.05,
    method: str | None = None,
    looks: LookRows | None = None,
    spending: SpendingRule = DEFAULT_SPENDING,
    reference: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    respondent: str | None = None,
    task: str | None = None,
    checks: str | Sequence[str] | None = None,
    **options: Any,
) -> Path:
    """Write the whole analysis as one HTML file, which needs no network to be read.

    It has the finding in plain words, the design, the rows over time, the audit, the test, the effects,
    every warning, a methods paragraph, and what reproduces it. A part that doesn't apply says why. Each
    number is the one that its own function gives with the same options and seed.

    Some `Logged` designs allow no exact test. The report then has the large-sample joint test of `effects`,
    and refuses the options that only an exact test has.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". If it has several assigned variables, and no single target
        is given or declared, each is tested as in `multiple_tests`. For an experiment with a plan it
        may be None.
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
    method
        As in `randomization_test`. By default "natural", or "stagewise" if the design can't be replayed.
    looks, spending
        As in `sequential_test`. **Give them if the experiment could have stopped early.** The effects then
        have anytime intervals.
    reference, by, cluster, confidence, correction
        As in `effects`. The correction is also that of several tests.
    respondent, task, checks
        As in `conjoint_checks`. By default, the columns "respondent" and "task".
    target, statistic, n_resamples, alternative, stages, levels, propensity, order_by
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
    own = {name: value for name, value in locals().items() if name != "options"}
    write_report(**_without_defaults(own | options))
    return Path(os.path.expanduser(path))


def report_seed(rng: Seed, looks: Any) -> int:
    """Planned looks need the same seed at every call."""
    return DEFAULT_SEED if rng is None and looks is not None else seed_of(rng)


def write_report(
    formula: str | None,
    data: Any,
    design: Design | None,
    path: Any,
    command: Command | None = None,
    **options: Any,
) -> Analysis:
    """R and the shell give the `command` that they were called with."""
    destination, source = _destination(path), Source.of(data, design)
    if source.file and destination.exists() and destination.samefile(source.file):
        raise ArtError(f"{str(path)!r} is the log itself, which would be lost. Choose another name.")
    given = options | {"rng": report_seed(options.get("rng"), options.get("looks"))}
    analysis = analyse(formula, source, given)
    command = command or python_command(formula, source, destination, given)
    html = page(as_written(analysis, command), command, given.get("title"))
    with output_file(destination, destination.suffix.lower()) as file:
        file.write(html.encode(errors="backslashreplace"))
    for caution in analysis.warnings:
        warn(caution)
    return analysis


def _without_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    defaults = {name: parameter.default for name, parameter in inspect.signature(report).parameters.items()}
    return {
        name: value
        for name, value in options.items()
        if not (type(value) is type(defaults[name]) and value == defaults[name])
    }


def _destination(path: Any) -> Path:
    """Checked before the long work, and so that a slip in the arguments destroys no log or design."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ArtError(f'path must name the file to write, such as "report.html"; got {path!r:.80}.')
    file, named = Path(os.path.expanduser(path)), repr(os.fspath(path))
    if file.is_dir():
        raise ArtError(f"{named} is a folder. Name a file in it, such as report.html.")
    if file.suffix.lower() not in (".html", ".htm") and (file.suffix or file.exists()):
        raise ArtError(
            f"A report is HTML, so give a name that ends in .html, not {named}. For a PDF, print it from a "
            "browser."
        )
    if not file.parent.is_dir():
        raise ArtError(f"There is no folder {str(file.parent)!r} to write the report in. Make it first.")
    return check_output(path, file.suffix.lower())
