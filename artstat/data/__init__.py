"""Reading and writing data, and reshaping conjoint studies."""

from artstat.data.conjoint.qualtrics import read_qualtrics
from artstat.data.conjoint.tasks import read_conjoint
from artstat.data.io.files import register_reader
from artstat.data.io.writing import write_csv
from artstat.data.table import Table, read_table

__all__ = ["Table", "read_conjoint", "read_qualtrics", "read_table", "register_reader", "write_csv"]
