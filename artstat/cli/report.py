"""The command that writes a report."""

import argparse
import shlex
from typing import Any

from artstat.cli.arguments import add_command, add_design_and_data, read_design_of_log
from artstat.cli.flags import add_flags, typed_keywords_for
from artstat.cli.formulas import add_formulas
from artstat.cli.output import refuse_overwriting
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.finding import Finding
from artstat.reporting.options import ReportOptions
from artstat.reporting.provenance import Command, portable
from artstat.reporting.scorecard.card import Scorecard
from artstat.reporting.writing import report, write_report


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "report", _write_report)
    add_design_and_data(parser)
    add_formulas(parser, may_be_planned=True)
    parser.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")
    add_flags(parser, report)


def _write_report(arguments: argparse.Namespace) -> None:
    """Write the whole analysis as one HTML file."""
    design = read_design_of_log(arguments)
    refuse_overwriting(arguments.output, arguments.design, "the design")
    options = ReportOptions.from_typed(typed_keywords_for(design, arguments, report))
    command = _shell_command(arguments)
    # An experiment goes by its path, which leads to its plan.
    data = arguments.data or arguments.design
    analysis = write_report(arguments.formula, data, design, arguments.output, options, command)
    for sentence in _opening(analysis):
        print(sentence)
    print(f"Wrote {arguments.output}.")


def _opening(analysis: WholeAnalysis) -> list[str]:
    """The test's finding, and then the scorecard's verdicts. Any doubt about the log comes before both."""
    scorecard = Scorecard.of(analysis)
    if scorecard is None:
        return [Finding.of(analysis).headline]
    verdicts = [scorecard.headline, *scorecard.sentences, *scorecard.caveats]
    if scorecard.test is None:
        return verdicts
    if scorecard.is_doubtful:
        return [*verdicts, scorecard.test]
    return [scorecard.test, *verdicts]


def _shell_command(arguments: argparse.Namespace) -> Command:
    """What the user typed, without their folders."""
    words = arguments.typed[1:]
    for path in (arguments.design, arguments.data, arguments.output):
        if path:
            words = [_with_portable_path(word, path) for word in words]
    return Command("a shell", shlex.join(["artstat", "report", *words]))


def _with_portable_path(word: str, path: str) -> str:
    """A path may have a flag before it, as in --output=/home/me/report.html."""
    if word.endswith(path):
        return word.removesuffix(path) + portable(path)
    return word
