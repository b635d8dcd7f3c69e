"""The commands that hand out the ready-made designs and their logs."""

import argparse
from typing import Any

from artstat.cli.arguments import add_command
from artstat.cli.output import add_output_file, print_notes, write_table
from artstat.compiler.design import example_names, example_path
from artstat.planning.example_logs import example_data


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "example", _print_design)
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out for a list of them")

    parser = add_command(commands, "example-data", _write_log)
    parser.add_argument("name", metavar="NAME", help="a ready-made design, or simulated_qualtrics")
    add_output_file(parser)


def _print_design(arguments: argparse.Namespace) -> None:
    """Print a ready-made design, with its comments."""
    if arguments.name is None:
        print("\n".join(example_names()))
    else:
        print(example_path(arguments.name, "*.art").read_text(encoding="utf-8"), end="")


def _write_log(arguments: argparse.Namespace) -> None:
    """Write a log for a ready-made design, as CSV. All but ecmo's are simulated."""
    log = example_data(arguments.name)
    print_notes(log)
    write_table(log, arguments.output)
