"""Reading and writing data, and reshaping conjoint studies."""

from artstat.data.conjoint import read_conjoint
from artstat.data.files import register_reader
from artstat.data.qualtrics import read_qualtrics
from artstat.data.table import Table, read_table
from artstat.data.writing import write_csv

__all__ = ["Table", "read_conjoint", "read_qualtrics", "read_table", "register_reader", "write_csv"]
