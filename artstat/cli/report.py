"""The command that writes a report."""

import argparse
import shlex
from typing import Any

from artstat.cli.shared import (
    add_design_and_data,
    add_options,
    command,
    given_for,
    read_design_of_log,
    refuse_overwriting,
)
from artstat.reporting import writing
from artstat.reporting.finding import Finding
from artstat.reporting.provenance import Command, portable


def add_commands(commands: Any) -> None:
    parser = command(commands, "report", report)
    add_design_and_data(parser)
    formula = 'a patsy formula, such as "y ~ arm"; leave it out for an experiment with a plan'
    # With nargs="?", argparse would take it to be absent whenever an option came before it.
    parser.add_argument("formula", metavar="[FORMULA]", help=formula).required = False
    parser.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")
    add_options(parser, writing.report)


def report(arguments: argparse.Namespace) -> None:
    """Write the whole analysis as one HTML file."""
    design = read_design_of_log(arguments)
    refuse_overwriting(arguments.output, arguments.design, "the design")
    options = given_for(design, arguments, writing.report)
    options["rng"] = writing.report_seed(arguments.rng, arguments.looks)
    typed = arguments.typed[1:]
    for file in filter(None, (arguments.design, arguments.data, arguments.output)):
        # A path may have a flag before it, as in --output=/home/me/report.html.
        typed = [word.removesuffix(file) + portable(file) if word.endswith(file) else word for word in typed]
    seed = ["--seed", str(options["rng"])] * (arguments.rng is None)
    again = Command("a shell", shlex.join(["artstat", "report", *seed, *typed]))
    # An experiment goes by its path, which leads to its plan.
    data = arguments.data or arguments.design
    analysis = writing.write_report(arguments.formula, data, design, arguments.output, again, **options)
    print(Finding.of(analysis).headline, f"Wrote {arguments.output}.", sep="\n")
