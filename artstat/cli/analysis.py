"""The commands that analyse a log, or check it against its design."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from artstat.cli.arguments import add_command, add_design_and_data, read_design_and_data
from artstat.cli.flags import add_flags, typed_keywords, typed_keywords_for
from artstat.cli.formulas import add_formula, add_formulas
from artstat.cli.output import (
    add_output_file,
    add_plot_and_json,
    print_notes,
    refuse_overwriting,
    show,
    write_table,
)
from artstat.estimation.estimating import effects, means
from artstat.inference.families import multiple_tests, pairwise_tests
from artstat.inference.intervals.constant_effect import confidence_interval
from artstat.inference.randomization import randomization_test
from artstat.inference.sequential.stopping import sequential_test
from artstat.study.audit.auditing import audit
from artstat.study.propensities import propensities

_ANALYSES: dict[str, tuple[Callable[..., Any], str]] = {
    "test": (randomization_test, "Run the randomization test."),
    "sequential": (sequential_test, "Test at planned looks, and stop as soon as one rejects."),
    "multiple": (multiple_tests, "Test several variables or outcomes, and adjust for their number."),
    "pairwise": (pairwise_tests, "Compare a variable's levels two at a time."),
    "interval": (confidence_interval, "Find a confidence interval for a constant effect."),
    "effects": (effects, "Estimate each level's effect against a reference."),
    "means": (means, "Estimate each level's mean outcome."),
}
"""Each command's function and description."""
_FOR_SEVERAL_OUTCOMES = (multiple_tests, pairwise_tests, effects, means)


def add_commands(commands: Any) -> None:
    for name, (function, description) in _ANALYSES.items():
        add_analysis(commands, name, function, description)

    parser = add_command(commands, "propensities", _write_propensities)
    add_design_and_data(parser)
    add_flags(parser, propensities)
    add_output_file(parser)


def add_analysis(commands: Any, name: str, function: Callable[..., Any], description: str) -> None:
    """A command for a function that takes a formula, data and a design, and returns a result."""
    parser = add_command(commands, name, functools.partial(_run_analysis, function), description)
    add_design_and_data(parser)
    if function in _FOR_SEVERAL_OUTCOMES:
        add_formulas(parser)
    else:
        add_formula(parser)
    add_flags(parser, function)
    add_plot_and_json(parser)


def add_audit(commands: Any) -> None:
    parser = add_command(commands, "audit", _run_audit)
    add_design_and_data(parser)
    add_flags(parser, audit)
    add_plot_and_json(parser)


def _run_analysis(function: Callable[..., Any], arguments: argparse.Namespace) -> None:
    design, data = read_design_and_data(arguments)
    keywords = typed_keywords_for(design, arguments, function)
    show(function(arguments.formula, data, design, **keywords), arguments)


def _write_propensities(arguments: argparse.Namespace) -> None:
    """Write every level's probability at every row, as CSV."""
    design, data = read_design_and_data(arguments)
    refuse_overwriting(arguments.output, arguments.data)
    table = propensities(data, design, **typed_keywords(arguments, propensities))
    print_notes(table)
    write_table(table.rename(columns=str), arguments.output)


def _run_audit(arguments: argparse.Namespace) -> int:
    """Check that a log fits its design. Exits with 1 if it doesn't."""
    design, data = read_design_and_data(arguments)
    result = audit(data, design, **typed_keywords_for(design, arguments, audit))
    show(result, arguments)
    return 0 if result.ok else 1
