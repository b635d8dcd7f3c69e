"""`artstat conjoint`: from a survey's export to its tasks, its design and its checks."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import pandas as pd

from artstat.cli.analysis import add_analysis
from artstat.cli.output import print_notes, write_table
from artstat.cli.shared import add_options, given, refuse_overwriting
from artstat.conjoint.checks import conjoint_checks
from artstat.conjoint.design import conjoint_design
from artstat.conjoint.qualtrics import read_qualtrics
from artstat.conjoint.tasks import read_conjoint
from artstat.data.io.outputs import output_file

_MAKERS: dict[str, tuple[Callable[..., Any], str]] = {
    "read": (read_conjoint, "Turn a row per profile into a row per task, as CSV."),
    "qualtrics": (read_qualtrics, "Turn a Qualtrics export into a row per task, as CSV."),
    "design": (conjoint_design, "Write the uniform design of the levels in the tasks, as .art text."),
}


def add_commands(commands: Any) -> None:
    about = "Prepare and check a conjoint study."
    group = commands.add_parser("conjoint", help=about, description=about)
    actions = group.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, (function, text) in _MAKERS.items():
        parser = actions.add_parser(name, help=text, description=text)
        parser.set_defaults(run=functools.partial(_make, function))
        parser.add_argument("data", metavar="DATA", help="a file in any format that artstat reads")
        add_options(parser, function)
        parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    add_analysis(actions, "checks", conjoint_checks, "Test for profile order effects, carryover and fatigue.")


def _make(function: Callable[..., Any], arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments.output, arguments.data)
    made = function(arguments.data, **given(arguments, function))
    if isinstance(made, pd.DataFrame):
        print_notes(made)
        write_table(made, arguments.output)
    elif arguments.output:
        with output_file(arguments.output, ".art") as file:
            file.write(str(made).encode())
    else:
        print(made, end="")
