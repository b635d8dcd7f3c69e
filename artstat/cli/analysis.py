"""The commands that analyse a log."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from artstat.cli.output import print_notes, write_table
from artstat.cli.shared import (
    add_design_and_data,
    add_options,
    add_output,
    command,
    given,
    given_for,
    read_design_and_data,
    refuse_overwriting,
    show,
)
from artstat.estimation.estimating import effects, means
from artstat.inference.families import multiple_tests, pairwise_tests
from artstat.inference.intervals.constant_effect import confidence_interval
from artstat.inference.randomization import randomization_test
from artstat.inference.sequential.stopping import sequential_test
from artstat.study.propensities import propensities

_COMMANDS: dict[str, tuple[Callable[..., Any], str]] = {
    "test": (randomization_test, "Run the randomization test."),
    "sequential": (sequential_test, "Test at planned looks, and stop as soon as one rejects."),
    "multiple": (multiple_tests, "Test several variables, each with the others held fixed."),
    "pairwise": (pairwise_tests, "Compare a variable's levels two at a time."),
    "interval": (confidence_interval, "Find a confidence interval for a constant effect."),
    "effects": (effects, "Estimate each level's effect against a reference."),
    "means": (means, "Estimate each level's mean outcome."),
}


def add_commands(commands: Any) -> None:
    for name, (function, text) in _COMMANDS.items():
        add_analysis(commands, name, function, text)

    parser = command(commands, "propensities", _propensities)
    add_design_and_data(parser)
    add_options(parser, propensities)
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")


def add_analysis(commands: Any, name: str, function: Callable[..., Any], text: str) -> None:
    parser = commands.add_parser(name, help=text, description=text)
    parser.set_defaults(run=functools.partial(_run, function))
    add_design_and_data(parser)
    parser.add_argument("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
    add_options(parser, function)
    add_output(parser)


def _propensities(arguments: argparse.Namespace) -> None:
    """Write every level's probability at every row, as CSV."""
    design, data = read_design_and_data(arguments)
    refuse_overwriting(arguments.output, arguments.data)
    table = propensities(data, design, **given(arguments, propensities))
    print_notes(table)
    write_table(table.rename(columns=str), arguments.output)


def _run(function: Callable[..., Any], arguments: argparse.Namespace) -> None:
    design, data = read_design_and_data(arguments)
    show(function(arguments.formula, data, design, **given_for(design, arguments, function)), arguments)
