"""`artstat conjoint`: from a survey's export to its tasks, its design and its checks."""

import argparse
from collections.abc import Callable
from typing import Any

from artstat.cli.analysis import add_analysis
from artstat.cli.arguments import add_command, add_command_group
from artstat.cli.flags import add_flags, typed_keywords
from artstat.cli.output import add_output_file, print_notes, refuse_overwriting, write_table
from artstat.conjoint.checks import conjoint_checks
from artstat.conjoint.design import conjoint_design
from artstat.conjoint.qualtrics import read_qualtrics
from artstat.conjoint.tasks import read_conjoint
from artstat.data.io.outputs import output_file


def add_commands(commands: Any) -> None:
    group = add_command_group(commands, "conjoint", "Prepare and check a conjoint study.")
    _add_arguments(add_command(group, "read", _read_profiles), read_conjoint)
    _add_arguments(add_command(group, "qualtrics", _read_export), read_qualtrics)
    _add_arguments(add_command(group, "design", _write_design), conjoint_design)
    add_analysis(group, "checks", conjoint_checks, "Test for profile order effects, carryover and fatigue.")


def _add_arguments(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> None:
    parser.add_argument("data", metavar="DATA", help="a file in any format that artstat reads")
    add_flags(parser, function)
    add_output_file(parser)


def _read_profiles(arguments: argparse.Namespace) -> None:
    """Turn a row per profile into a row per task, as CSV."""
    _write_tasks(read_conjoint, arguments)


def _read_export(arguments: argparse.Namespace) -> None:
    """Turn a Qualtrics export into a row per task, as CSV."""
    _write_tasks(read_qualtrics, arguments)


def _write_tasks(read: Callable[..., Any], arguments: argparse.Namespace) -> None:
    refuse_overwriting(arguments.output, arguments.data)
    tasks = read(arguments.data, **typed_keywords(arguments, read))
    print_notes(tasks)
    write_table(tasks, arguments.output)


def _write_design(arguments: argparse.Namespace) -> None:
    """Write the uniform design of the levels in the tasks, as .art text."""
    refuse_overwriting(arguments.output, arguments.data)
    design = conjoint_design(arguments.data, **typed_keywords(arguments, conjoint_design))
    if arguments.output:
        with output_file(arguments.output, ".art") as file:
            file.write(str(design).encode())
    else:
        print(design, end="")
