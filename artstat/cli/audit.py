"""The command that checks a log against its design."""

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
from artstat.compiler.design import Design, graph_of
from artstat.errors import ArtError
from artstat.inference import audit as auditing


def add_commands(commands: Any) -> None:
    parser = command(commands, "audit", audit)
    add_design_and_data(parser)
    parser.add_argument(
        "--propensity",
        action="append",
        metavar="COLUMN",
        help="the column that logs each assignment's probability; for several, repeat VARIABLE=COLUMN",
    )
    parser.add_argument("--tolerance", type=float, metavar="D", help="for propensities; default: 0.01")
    parser.add_argument("--alpha", type=float, metavar="P", help="the rate of false alarms; default: 0.01")
    parser.add_argument(
        "--resamples", type=int, dest="n_resamples", metavar="B", help="the number of redraws"
    )
    parser.add_argument(
        "--order-by", action="append", metavar="COLUMN", help="the order of assignment; may be repeated"
    )
    add_seed(parser)
    add_output(parser)


def audit(arguments: argparse.Namespace) -> int:
    """Check that a log fits its design. Exits with 1 if it doesn't."""
    design, data = read_design_and_data(arguments)
    options = given(arguments, "tolerance", "alpha", "n_resamples", "order_by", "rng")
    result = auditing.audit(data, design, propensity=_propensity(arguments.propensity, design), **options)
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
