"""The command that simulates a design's power."""

import argparse
from typing import Any

from artstat import planning
from artstat.cli.designs import add_world, planned_size
from artstat.cli.shared import (
    STATISTICS,
    add_design,
    add_options,
    add_output,
    command,
    given,
    read_design,
    show,
    statistic_names,
)
from artstat.errors import ArtError
from artstat.planning.response_text import read_response


def add_commands(commands: Any) -> None:
    parser = command(commands, "power", power)
    add, again = parser.add_argument, "repeat it to compare"
    add_design(parser)
    add("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
    add_world(parser, again, action="append", required=True)
    add("-n", "--n", type=int, action="append", metavar="ROWS", help=f"default: the planned size; {again}")
    add("--statistic", action="append", type=statistic_names, metavar="NAME", help=f"{STATISTICS}; {again}")
    add("--versus", action="append", metavar="DESIGN", help="another design to compare; may be repeated")
    add("--reach", type=float, metavar="POWER", help="search for the number of rows that gives this power")
    add_options(parser, planning.power, but=["statistic"])
    add_output(parser)


def power(arguments: argparse.Namespace) -> None:
    """Simulate how often the test rejects, or search for the sample size."""
    designs = {name: read_design(name) for name in (arguments.design, *(arguments.versus or ()))}
    models = {text: read_response(text) for text in arguments.response}
    options = given(arguments, planning.power)
    statistics = options.pop("statistic", ["f"])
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
