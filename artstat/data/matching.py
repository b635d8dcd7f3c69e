"""Matching a table to a design: its columns, its levels and its order."""

from collections.abc import Iterable, Sequence

from artstat.data.answers import yes_and_no
from artstat.data.design_codes import design_names_codes
from artstat.data.labels import labels_of
from artstat.data.log import Log, as_columns
from artstat.data.spellings import folded
from artstat.data.table import read_table
from artstat.language.blueprint import Blueprint

SIMULATED_NOTE = "The data are simulated."
COUNTED_NOTE = "The rows were made from a table of counts, so their order within a day is unknown."


def read_log(
    data: object,
    blueprint: Blueprint,
    order_by: str | Sequence[str] | None = None,
    also_expected: Iterable[str] = (),
) -> Log:
    """Read `data`, and check every assignment in it against the design's levels.

    `also_expected` are words that may name columns. They help to choose a workbook's sheet and the header.
    """
    expected: list[str] = []
    for variable in blueprint.variables.values():
        expected.extend(variable.columns)
    expected.extend(also_expected)
    expected.extend(as_columns(order_by))

    table = read_table(data, expected=expected)
    log = Log(table, blueprint, order_by, table.has_own_order)
    log.table = log.table.as_users_log(_read_verbatim(log))
    if table.is_simulated:
        table.note(SIMULATED_NOTE)
    if table.is_from_counts:
        table.note(COUNTED_NOTE)
    # Reading a column checks it, and the log keeps what was read.
    for variable in blueprint.assigned:
        log.assigned(variable.name)
    return log


def _read_verbatim(log: Log) -> list[str]:
    """The headers whose cells the design takes as they stand."""
    blueprint = log.blueprint
    variables = {folded(name): variable for name, variable in blueprint.variables.items()}
    headers = []
    for header in log.table.frame.columns:
        variable = variables.get(folded(header))
        if variable is None:
            continue
        if variable.kind == "Outcome":
            pair = yes_and_no(labels_of(log.table.frame, header))
            is_verbatim = pair is not None and design_names_codes(blueprint, variable.name, pair)
        elif variable.kind == "Covariate":
            # An Experiment drew each spelling that it logged as a group of its own.
            is_verbatim = log.is_from_experiment and variable.name in blueprint.grouping
        else:
            is_verbatim = variable.kind == "Batch"  # its labels were checked as the rows were put in order
        if is_verbatim:
            headers.append(header)
    return headers
