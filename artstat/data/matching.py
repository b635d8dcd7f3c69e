"""Matching a table to a design: its columns, its levels and its order."""

from collections.abc import Iterable, Sequence

from artstat.data.log import Log, as_columns
from artstat.data.table import read_table
from artstat.language.blueprint import Blueprint

SIMULATED_NOTE = "The data are simulated."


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
    log = Log(table, blueprint, order_by)
    if table.is_simulated:
        table.note(SIMULATED_NOTE)
    # Reading a column checks it, and the log keeps what was read.
    for variable in blueprint.assigned:
        log.assigned(variable.name)
    return log
