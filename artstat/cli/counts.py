"""`artstat counts`: from a platform's export to a log."""

import argparse
from typing import Any

from artstat.cli.arguments import add_command, add_command_group
from artstat.cli.flags import add_flags, typed_keywords
from artstat.cli.output import add_output_file, print_notes, refuse_overwriting, write_table
from artstat.data.counts.reading import read_counts


def add_commands(commands: Any) -> None:
    group = add_command_group(commands, "counts", "Prepare a table of counts, such as a daily export.")
    parser = add_command(group, "read", _read)
    parser.add_argument("data", metavar="DATA", help="a file in any format that artstat reads")
    add_flags(parser, read_counts)
    add_output_file(parser)


def _read(arguments: argparse.Namespace) -> None:
    """Turn counts by day and arm into a row per person, as CSV."""
    refuse_overwriting(arguments.output, arguments.data, "the table of counts")
    log = read_counts(arguments.data, **typed_keywords(arguments, read_counts))
    print_notes(log)
    write_table(log, arguments.output)
