"""The commands that hand out the ready-made designs and their logs."""

import argparse
from typing import Any

from artstat.cli.output import print_notes, write_table
from artstat.cli.shared import command
from artstat.compiler.design import example_names, example_path
from artstat.planning import example_logs


def add_commands(commands: Any) -> None:
    parser = command(commands, "example", example)
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out for a list of them")

    parser = command(commands, "example-data", example_data)
    parser.add_argument("name", metavar="NAME", help="a ready-made design, or simulated_qualtrics")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")


def example(arguments: argparse.Namespace) -> None:
    """Print a ready-made design, with its comments."""
    if arguments.name is None:
        print(*example_names(), sep="\n")
    else:
        print(example_path(arguments.name, "*.art").read_text(encoding="utf-8"), end="")


def example_data(arguments: argparse.Namespace) -> None:
    """Write a log for a ready-made design, as CSV. All but ecmo's are simulated."""
    log = example_logs.example_data(arguments.name)
    print_notes(log)
    write_table(log, arguments.output)
