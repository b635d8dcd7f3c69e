"""The commands that need a design but no log."""

import argparse
import json
import sys
from typing import Any

import numpy as np
import pandas as pd

from artstat.cli.output import write_table
from artstat.cli.shared import add_design, add_options, command, read_design, refuse_overwriting
from artstat.compiler.design import Design, graph_of
from artstat.engine import simulation
from artstat.errors import ArtError
from artstat.planning import responses
from artstat.planning.response_text import EXAMPLE, read_response


def add_commands(commands: Any) -> None:
    parser = command(commands, "check", check)
    add_design(parser)
    parser.add_argument("--json", action="store_true", help="print the report as JSON")

    parser = command(commands, "simulate", simulate)
    add_design(parser)
    parser.add_argument("-n", "--n", type=int, metavar="ROWS", help="default: the design's planned size")
    add_world(parser, "default: fair coin flips, whatever the assignment")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    add_options(parser, simulation.simulate)


def add_world(parser: argparse.ArgumentParser, response_note: str, **response_options: Any) -> None:
    """The options that say what a simulated experiment meets."""
    example = f"one of {', '.join(responses.__all__)}, with its arguments, such as {EXAMPLE}"
    parser.add_argument("--response", metavar="MODEL", help=f"{example}; {response_note}", **response_options)
    parser.add_argument("--covariates", metavar="FILE", help="a table with one row per unit")


def planned_size(design: Design) -> int:
    if design.n is None:
        raise ArtError("The design declares no planned size. Give the number of rows with --n.")
    return design.n


def check(arguments: argparse.Namespace) -> None:
    """Check a design's assumptions, and show how its copies are drawn."""
    design = read_design(arguments.design)
    if arguments.json:
        about = {"conditionals": design.conditionals(), "fingerprint": design.fingerprint}
        print(json.dumps(design.check().to_dict() | about, indent=2))
    else:
        print(design.check(), design.conditionals(), f"Fingerprint: {design.fingerprint}", sep="\n")


def simulate(arguments: argparse.Namespace) -> None:
    """Run a design against made-up outcomes, and write its log as CSV."""
    design = read_design(arguments.design)
    refuse_overwriting(arguments.output, arguments.design, "the design")
    refuse_overwriting(arguments.output, arguments.covariates, "the table of covariates")
    n = planned_size(design) if arguments.n is None else arguments.n
    outcomes = [outcome.name for outcome in graph_of(design).blueprint.outcomes] or ["y"]

    def coin_flips(rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {name: rng.random(len(rows)) < 0.5 for name in outcomes}

    response = coin_flips if arguments.response is None else read_response(arguments.response)
    log = simulation.simulate(design, response, n, covariates=arguments.covariates, rng=arguments.rng)
    if arguments.rng is None:
        print(f"artstat: seed {log.attrs['seed']}", file=sys.stderr)
    write_table(log, arguments.output)
