"""Reading and writing tables, and matching one to a design."""

from artstat.data.io.files import register_reader
from artstat.data.io.writing import write_csv
from artstat.data.table import Table, read_table

__all__ = ["Table", "read_table", "register_reader", "write_csv"]
