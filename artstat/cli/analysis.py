"""The commands that analyse a log."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from artstat.cli.shared import add_design_and_data, add_options, add_output, given, read_design_and_data, show
from artstat.inference.families import multiple_tests, pairwise_tests
from artstat.inference.intervals.constant_effect import confidence_interval
from artstat.inference.randomization import randomization_test

_COMMANDS: dict[str, tuple[Callable[..., Any], str]] = {
    "test": (randomization_test, "Run the randomization test."),
    "multiple": (multiple_tests, "Test several variables, each with the others held fixed."),
    "pairwise": (pairwise_tests, "Compare a variable's levels two at a time."),
    "interval": (confidence_interval, "Find a confidence interval for a constant effect."),
}


def add_commands(commands: Any) -> None:
    for name, (function, text) in _COMMANDS.items():
        parser = commands.add_parser(name, help=text, description=text)
        parser.set_defaults(run=functools.partial(_run, function))
        add_design_and_data(parser)
        parser.add_argument("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
        add_options(parser, function)
        add_output(parser)


def _run(function: Callable[..., Any], arguments: argparse.Namespace) -> None:
    design, data = read_design_and_data(arguments)
    show(function(arguments.formula, data, design, **given(arguments, function)), arguments)
