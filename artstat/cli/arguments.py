"""Declaring a command, and reading the design and the data that it names."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from artstat.compiler.design import Design, example, load
from artstat.errors import ArtError, DesignError
from artstat.live.experiment import Experiment
from artstat.live.store import is_database


def add_subcommands(parser: argparse.ArgumentParser) -> Any:
    """The list of commands under this parser, for `add_command` to fill."""
    return parser.add_subparsers(title="commands", required=True, metavar="COMMAND")


def add_command_group(commands: Any, name: str, description: str) -> Any:
    """A command that has commands of its own. Returns the list of those."""
    return add_subcommands(commands.add_parser(name, help=description, description=description))


def add_command(
    commands: Any,
    name: str,
    run: Callable[[argparse.Namespace], int | None],
    description: str | None = None,
) -> argparse.ArgumentParser:
    """`run` may return an exit status. By default its docstring describes the command."""
    description = description or run.__doc__
    parser: argparse.ArgumentParser = commands.add_parser(name, help=description, description=description)
    parser.set_defaults(run=run)
    return parser


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "design",
        metavar="DESIGN",
        help="an .art file, an experiment file, or the name of a ready-made design",
    )


def add_design_and_data(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    parser.add_argument(
        "data",
        nargs="?",
        metavar="DATA",
        help="the log: CSV, TSV, Excel (book.xlsx#sheet names a sheet), Parquet, JSON, Stata, SPSS, RDS or "
        "RData; leave it out when DESIGN is an experiment file",
    )


def read_design(name: str) -> Design:
    """The design in a file, or else the ready-made one of this name."""
    if is_database(name):
        return Experiment(name).design
    if os.path.exists(name) or not name.isidentifier():
        return load(name)
    try:
        return example(name)
    except DesignError as error:
        raise DesignError(f"There is no file {name!r}. {error}") from None


def read_design_of_log(arguments: argparse.Namespace) -> Design:
    """DESIGN, for a command that needs a log too."""
    if arguments.data is None and not is_database(arguments.design):
        raise ArtError(
            f"{arguments.design!r} is not an experiment file. "
            "Give both a design and its data, or one experiment file that holds both."
        )
    if arguments.data is not None and arguments.data.endswith(".art"):
        raise ArtError(f"{arguments.data!r} is a design. Give the design first, and then the data.")
    return read_design(arguments.design)


def read_design_and_data(arguments: argparse.Namespace) -> tuple[Design, Any]:
    """The data are an experiment's log, or else a path for the analysis to read."""
    design = read_design_of_log(arguments)
    path = arguments.design if arguments.data is None else arguments.data
    if is_database(path):
        return design, Experiment(path, design).data()
    return design, path
