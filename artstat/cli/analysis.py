"""The commands that analyse a log."""

from __future__ import annotations

import argparse
from typing import Any

from artstat.cli.shared import (
    add_design_and_data,
    add_output,
    add_seed,
    command,
    given,
    read_design_and_data,
    show,
)
from artstat.inference.families import CORRECTIONS, multiple_tests, pairwise_tests
from artstat.inference.intervals import confidence_interval
from artstat.inference.null import ALTERNATIVES
from artstat.inference.randomization import randomization_test
from artstat.statistics.lookup import NAMED

_COMMON = ("statistic", "n_resamples", "alternative", "method", "order_by", "rng", "n_jobs")


def add_commands(commands: Any) -> None:
    parser = _analysis(commands, "test", test, "the variable to test; repeat it for a joint test")
    parser.add_argument("--levels", nargs="+", metavar="LEVEL", help="test only that these levels are alike")

    parser = _analysis(
        commands, "multiple", multiple, "a variable to test; repeat it (default: all in the formula)"
    )
    _add_correction(parser)

    parser = _analysis(commands, "pairwise", pairwise, "the variable whose levels are compared")
    parser.add_argument("--levels", nargs="+", metavar="LEVEL", help="the levels to compare (default: all)")
    parser.add_argument("--control", metavar="LEVEL", help="compare each level with this one only")
    _add_correction(parser)

    parser = _analysis(commands, "interval", interval, "the variable whose effect is wanted")
    parser.add_argument("--level", required=True, help="the level whose effect is wanted")
    parser.add_argument(
        "--reference", required=True, metavar="LEVEL", help="the level that it is compared with"
    )
    parser.add_argument("--confidence", type=float, metavar="P", help="default: 0.95")


def _analysis(commands: Any, name: str, run: Any, target_help: str) -> argparse.ArgumentParser:
    parser = command(commands, name, run)
    add_design_and_data(parser)
    parser.add_argument("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
    parser.add_argument("--target", action="append", metavar="NAME", help=target_help)
    parser.add_argument("--statistic", metavar="NAME", help=", ".join(NAMED))
    parser.add_argument("--resamples", type=int, dest="n_resamples", metavar="B", help="the number of copies")
    parser.add_argument(
        "--alternative", choices=ALTERNATIVES, help="which values of the statistic are extreme"
    )
    parser.add_argument(
        "--method", choices=("natural", "weighted"), help="weighted allows Assumption 1 to fail"
    )
    parser.add_argument(
        "--order-by", action="append", metavar="COLUMN", help="the order of assignment; may be repeated"
    )
    parser.add_argument(
        "--jobs", type=int, dest="n_jobs", metavar="N", help="processes to use; -1 for one per core"
    )
    add_seed(parser)
    add_output(parser)
    return parser


def _add_correction(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--correction", choices=list(CORRECTIONS), help="default: holm")


def _run(function: Any, arguments: argparse.Namespace, *options: str, **renamed: Any) -> None:
    design, data = read_design_and_data(arguments)
    show(
        function(arguments.formula, data, design, **given(arguments, *_COMMON, *options), **renamed),
        arguments,
    )


def test(arguments: argparse.Namespace) -> None:
    """Run the randomization test."""
    _run(randomization_test, arguments, "target", "levels")


def multiple(arguments: argparse.Namespace) -> None:
    """Test several variables, each with the others held fixed."""
    _run(multiple_tests, arguments, "correction", targets=arguments.target)


def pairwise(arguments: argparse.Namespace) -> None:
    """Compare a variable's levels two at a time."""
    _run(pairwise_tests, arguments, "target", "levels", "control", "correction")


def interval(arguments: argparse.Namespace) -> None:
    """Find a confidence interval for a constant effect."""
    _run(confidence_interval, arguments, "target", "level", "reference", "confidence")
