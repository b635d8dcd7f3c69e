"""The commands that need a design but no log."""

import argparse
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from artstat.cli.arguments import add_command, add_design, read_design
from artstat.cli.flags import add_flags
from artstat.cli.output import add_output_file, refuse_overwriting, write_table
from artstat.compiler.design import Design, graph_of
from artstat.data.origin import Origin
from artstat.engine.simulation import simulate
from artstat.errors import ArtError
from artstat.planning import responses
from artstat.planning.response_text import EXAMPLE, read_response

RESPONSE_HELP = f"one of {', '.join(responses.__all__)}, with its arguments, such as {EXAMPLE}"


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "check", _check)
    add_design(parser)
    parser.add_argument("--json", action="store_true", help="print the report as JSON")

    parser = add_command(commands, "simulate", _simulate)
    add_design(parser)
    parser.add_argument("-n", "--n", type=int, metavar="ROWS", help="default: the design's planned size")
    parser.add_argument(
        "--response",
        metavar="MODEL",
        help=f"{RESPONSE_HELP}; default: fair coin flips and exponential waits, whatever the assignment",
    )
    add_covariates(parser)
    add_output_file(parser)
    add_flags(parser, simulate)


def add_covariates(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--covariates", metavar="FILE", help="a table with one row per unit")


def planned_size(design: Design) -> int:
    if design.n is None:
        raise ArtError("The design declares no planned size. Give the number of rows with --n.")
    return design.n


def _check(arguments: argparse.Namespace) -> None:
    """Check a design's assumptions, and show how its copies are drawn."""
    design = read_design(arguments.design)
    assumptions = design.check()
    conditionals = design.conditionals()
    if arguments.json:
        found = {**assumptions.to_dict(), "conditionals": conditionals, "fingerprint": design.fingerprint}
        print(json.dumps(found, indent=2))
    else:
        print(assumptions)
        print(conditionals)
        print(f"Fingerprint: {design.fingerprint}")


def _simulate(arguments: argparse.Namespace) -> None:
    """Run a design against made-up outcomes, and write its log as CSV."""
    design = read_design(arguments.design)
    refuse_overwriting(arguments.output, arguments.design, "the design")
    refuse_overwriting(arguments.output, arguments.covariates, "the table of covariates")
    n = planned_size(design) if arguments.n is None else arguments.n
    response = _coin_flips(design) if arguments.response is None else read_response(arguments.response)
    log = simulate(design, response, n, covariates=arguments.covariates, rng=arguments.rng)
    if arguments.rng is None:
        print(f"artstat: seed {Origin.of(log).seed}", file=sys.stderr)
    write_table(log, arguments.output)


def _coin_flips(design: Design) -> Callable[..., dict[str, np.ndarray]]:
    """A response that flips a fair coin for each of the design's outcomes, or for y if it declares none.

    A column that says how long an outcome took gets exponential times, with a mean of one unit.
    """
    blueprint = graph_of(design).blueprint
    outcomes = [outcome.name for outcome in blueprint.outcomes] or ["y"]

    def coin_flips(rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        flips = {name: rng.random(len(rows)) < 0.5 for name in outcomes}
        waits = {name: rng.exponential(size=len(rows)) for name in blueprint.wait_columns}
        return flips | waits

    return coin_flips
