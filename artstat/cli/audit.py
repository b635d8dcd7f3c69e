"""The command that checks a log against its design."""

import argparse
from typing import Any

from artstat.cli.shared import (
    add_design_and_data,
    add_options,
    add_output,
    command,
    given_for,
    read_design_and_data,
    show,
)
from artstat.study.audit import auditing


def add_commands(commands: Any) -> None:
    parser = command(commands, "audit", audit)
    add_design_and_data(parser)
    add_options(parser, auditing.audit)
    add_output(parser)


def audit(arguments: argparse.Namespace) -> int:
    """Check that a log fits its design. Exits with 1 if it doesn't."""
    design, data = read_design_and_data(arguments)
    result = auditing.audit(data, design, **given_for(design, arguments, auditing.audit))
    show(result, arguments)
    return 0 if result.ok else 1
