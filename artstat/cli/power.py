"""The command that simulates a design's power."""

from __future__ import annotations

import argparse
from typing import Any

from artstat import planning
from artstat.cli.designs import add_world, planned_size, read_response
from artstat.cli.shared import add_design, add_output, add_seed, command, given, read_design, show
from artstat.errors import ArtError
from artstat.inference.null import ALTERNATIVES
from artstat.statistics.lookup import NAMED

_FORWARDED = (
    *("target", "levels", "alternative", "method", "alpha", "n_experiments", "n_resamples", "covariates"),
    *("rng", "n_jobs", "checkpoint"),
)


def add_commands(commands: Any) -> None:
    parser = command(commands, "power", power)
    add = parser.add_argument
    add_design(parser)
    add("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
    add_world(parser, "repeat it to compare", action="append", required=True)
    add(
        *("-n", "--n"),
        type=int,
        action="append",
        metavar="ROWS",
        help="repeat it to compare (default: the design's planned size)",
    )
    add("--statistic", action="append", metavar="NAME", help=f"{', '.join(NAMED)}; repeat it to compare")
    add("--versus", action="append", metavar="DESIGN", help="another design to compare; may be repeated")
    add("--reach", type=float, metavar="POWER", help="search for the number of rows that gives this power")
    add("--target", action="append", metavar="NAME", help="the variable to test; repeat it for a joint test")
    add("--levels", nargs="+", metavar="LEVEL", help="test only that these levels are alike")
    add("--alternative", choices=ALTERNATIVES, help="which values of the statistic are extreme")
    add("--method", choices=("natural", "weighted"), help="weighted allows Assumption 1 to fail")
    add("--alpha", type=float, metavar="P", help="the test's level (default: 0.05)")
    add(
        "--experiments",
        type=int,
        dest="n_experiments",
        metavar="N",
        help="how many to simulate (default: 1000)",
    )
    add("--resamples", type=int, dest="n_resamples", metavar="B", help="the number of copies (default: 299)")
    add("--jobs", type=int, dest="n_jobs", metavar="N", help="processes to use; -1 for one per core")
    add("--checkpoint", metavar="FILE", help="keep finished work here, and resume from it")
    add_seed(parser)
    add_output(parser)


def power(arguments: argparse.Namespace) -> None:
    """Simulate how often the test rejects, or search for the sample size."""
    designs = {name: read_design(name) for name in (arguments.design, *(arguments.versus or ()))}
    models = {text: read_response(text) for text in arguments.response}
    statistics, options = arguments.statistic or ["f"], given(arguments, *_FORWARDED)
    formula, design, response = arguments.formula, designs[arguments.design], models[arguments.response[0]]
    several = max(len(designs), len(models), len(statistics), len(arguments.n or ())) > 1
    result: Any
    if arguments.reach is not None:
        if several or arguments.n:
            raise ArtError(
                "--reach searches for the size. Give one design, response and statistic, and no --n."
            )
        result = planning.sample_size(
            formula, design, response, power=arguments.reach, statistic=statistics[0], **options
        )
    else:
        sizes = arguments.n or [planned_size(design)]
        if several:
            result = planning.compare_power(formula, designs, models, sizes, statistic=statistics, **options)
        else:
            result = planning.power(formula, design, response, sizes[0], statistic=statistics[0], **options)
    show(result, arguments)
