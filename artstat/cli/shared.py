"""Arguments and output that several commands have in common."""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable
from typing import Any

from artstat.compiler.design import Design, example, load
from artstat.errors import ArtError, DesignError, optional_module
from artstat.live.experiment import Experiment
from artstat.live.store import is_database


def command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], int | None]
) -> argparse.ArgumentParser:
    """A subcommand, described by the docstring of the function that runs it."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    return parser


def add_design(parser: argparse.ArgumentParser) -> None:
    kinds = "an .art file, an experiment file, or the name of a ready-made design"
    parser.add_argument("design", metavar="DESIGN", help=kinds)


def read_design(given: str) -> Design:
    if is_database(given):
        return Experiment(given).design
    if os.path.exists(given) or not given.isidentifier():
        return load(given)
    try:
        return example(given)
    except DesignError as error:
        raise DesignError(f"There is no file {given!r}. {error}") from None


def add_design_and_data(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    formats = (
        "the log: CSV, TSV, Excel (book.xlsx#sheet names a sheet), Parquet, JSON, Stata, SPSS, RDS or RData; "
        "leave it out when DESIGN is an experiment file"
    )
    parser.add_argument("data", nargs="?", metavar="DATA", help=formats)


def read_design_and_data(arguments: argparse.Namespace) -> tuple[Design, Any]:
    if arguments.data is None:
        if not is_database(arguments.design):
            raise ArtError(
                f"{arguments.design!r} is not an experiment file. "
                "Give both a design and its data, or one experiment file that holds both."
            )
        trial = Experiment(arguments.design)
        return trial.design, trial.data()
    design = read_design(arguments.design)
    if is_database(arguments.data):
        return design, Experiment(arguments.data, design).data()
    return design, arguments.data


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=int,
        dest="rng",
        metavar="N",
        help="fixes the result; by default one is drawn and reported",
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plot", type=os.path.expanduser, metavar="FILE", help="also save a plot (.png, .pdf or .svg)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Only the options that were given, so that the Python functions own the defaults."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def show(result: Any, arguments: argparse.Namespace) -> None:
    """Print a result first, so that a plot which can't be saved doesn't lose it."""
    as_dict = result.report if hasattr(type(result), "report") else result.to_dict
    print(json.dumps(as_dict(), indent=2, allow_nan=False) if arguments.json else result.summary())
    if getattr(arguments, "plot", None):
        optional_module("matplotlib", "plot", "Plotting").use("Agg")
        try:
            result.plot().figure.savefig(arguments.plot, dpi=150)
        except ValueError as error:
            raise ArtError(f"The plot can't be saved as {arguments.plot}: {error}") from None
