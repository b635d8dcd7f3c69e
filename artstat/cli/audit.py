"""The command that checks a log against its design."""

import argparse
from typing import Any

from artstat.cli.shared import (
    add_design_and_data,
    add_options,
    add_output,
    command,
    given,
    read_design_and_data,
    show,
)
from artstat.compiler.design import Design, graph_of
from artstat.errors import ArtError
from artstat.inference.audit import auditing


def add_commands(commands: Any) -> None:
    parser = command(commands, "audit", audit)
    add_design_and_data(parser)
    parser.add_argument(
        "--propensity",
        action="append",
        metavar="COLUMN",
        help="the column that logs each assignment's probability; for several, repeat VARIABLE=COLUMN",
    )
    add_options(parser, auditing.audit)
    add_output(parser)


def audit(arguments: argparse.Namespace) -> int:
    """Check that a log fits its design. Exits with 1 if it doesn't."""
    design, data = read_design_and_data(arguments)
    options = given(arguments, auditing.audit)
    options["propensity"] = _propensity(arguments.propensity, design)
    result = auditing.audit(data, design, **options)
    show(result, arguments)
    return 0 if result.ok else 1


def _propensity(entries: list[str] | None, design: Design) -> str | dict[str, str] | None:
    if entries is None:
        return None
    if len(entries) == 1 and entries[0].partition("=")[0] not in graph_of(design).rules:
        return entries[0]
    if not all("=" in entry for entry in entries):
        raise ArtError("Give --propensity as COLUMN once, or as VARIABLE=COLUMN for each variable.")
    return dict(entry.split("=", 1) for entry in entries)
