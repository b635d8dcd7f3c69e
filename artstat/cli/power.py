"""The command that simulates a design's power."""

import argparse
from typing import Any

from artstat import planning
from artstat.cli.arguments import add_command, add_design, read_design
from artstat.cli.designs import RESPONSE_HELP, add_covariates, planned_size
from artstat.cli.flags import STATISTIC_HELP, add_flags, parse_statistic, typed_keywords_for
from artstat.cli.formulas import add_formula
from artstat.cli.output import add_plot_and_json, refuse_overwriting, show, write_table
from artstat.errors import ArtError
from artstat.planning.comparison import Comparison
from artstat.planning.power_result import Power
from artstat.planning.response_text import read_response

_REPEATABLE = "repeat it to compare"


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "power", _run)
    add_design(parser)
    add_formula(parser)
    parser.add_argument(
        "--response", action="append", required=True, metavar="MODEL", help=f"{RESPONSE_HELP}; {_REPEATABLE}"
    )
    add_covariates(parser)
    parser.add_argument(
        "-n",
        "--n",
        type=int,
        action="append",
        metavar="ROWS",
        help=f"default: the planned size; {_REPEATABLE}",
    )
    parser.add_argument(
        "--statistic",
        action="append",
        type=parse_statistic,
        metavar="NAME",
        help=f"{STATISTIC_HELP}; {_REPEATABLE}",
    )
    parser.add_argument(
        "--versus", action="append", metavar="DESIGN", help="another design to compare; may be repeated"
    )
    parser.add_argument(
        "--reach", type=float, metavar="POWER", help="search for the number of rows that gives this power"
    )
    add_flags(parser, planning.power, but=["statistic"])
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="with --by-level, save the table of experiments as CSV"
    )
    add_plot_and_json(parser)


def _run(arguments: argparse.Namespace) -> None:
    """Simulate how often the test rejects, or search for the sample size."""
    if arguments.output and not arguments.by_level:
        raise ArtError("-o saves the table of experiments, which only --by-level keeps. Add that.")
    for design in [arguments.design, *(arguments.versus or [])]:
        refuse_overwriting(arguments.output, design, "the design")
    refuse_overwriting(arguments.output, arguments.covariates, "the table of covariates")
    refuse_overwriting(arguments.output, arguments.checkpoint, "the checkpoint")
    result = _simulated(arguments)
    show(result, arguments)
    if arguments.output and result.experiments is not None:
        write_table(result.experiments, arguments.output)


def _simulated(arguments: argparse.Namespace) -> Power | Comparison:
    """A search for the size, a comparison, or else one power."""
    formula = arguments.formula
    design_names = [arguments.design, *(arguments.versus or [])]
    designs = {name: read_design(name) for name in design_names}
    responses = {text: read_response(text) for text in arguments.response}
    keywords = typed_keywords_for(designs[arguments.design], arguments, planning.power)
    statistics = keywords.pop("statistic", ["auto"])
    sizes = arguments.n or []
    is_comparison = any(len(choices) > 1 for choices in (designs, responses, statistics, sizes))

    design = designs[arguments.design]
    response = responses[arguments.response[0]]
    if arguments.reach is not None:
        if is_comparison or sizes:
            raise ArtError(
                "--reach searches for the size. Give one design, response and statistic, and no --n."
            )
        return planning.sample_size(
            formula, design, response, power=arguments.reach, statistic=statistics[0], **keywords
        )
    if not sizes:
        sizes = [planned_size(design)]
    if is_comparison:
        return planning.compare_power(formula, designs, responses, sizes, statistic=statistics, **keywords)
    return planning.power(formula, design, response, sizes[0], statistic=statistics[0], **keywords)
