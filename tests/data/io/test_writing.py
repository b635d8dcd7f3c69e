import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from artstat.data import read_table, write_csv
from artstat.errors import DataError


def test_no_cell_starts_a_formula():
    texts = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", " =1"]
    stream = io.StringIO()
    write_csv(pd.DataFrame({"=name": pd.Categorical(texts), "y": -1.5, "level": "-1"}), stream)
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header == ["'=name", "y", "level"]
    assert rows == [["'" + text, "-1.5", "-1"] for text in texts]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.text("ab=+-@'\",;|#\t\r\n é1", max_size=6),
            st.floats(allow_infinity=False),
            st.integers(-(2**63), 2**63 - 1),
            st.booleans(),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_what_is_written_reads_back_the_same(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["=text", "a b", "n", "ok"])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_csv(frame, path)
    table = read_table(path)
    assert table.frame["=text"].tolist() == frame["=text"].tolist()
    for name in frame.columns[1:]:
        pd.testing.assert_series_equal(table.values(name), frame[name], check_exact=True)


def test_a_row_of_missing_values_is_kept(tmp_path):
    write_csv(pd.DataFrame({"y": [np.nan, 1.0]}), tmp_path / "y.csv")
    np.testing.assert_array_equal(read_table(tmp_path / "y.csv").values("y"), [np.nan, 1.0])


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(DataError, match=r"Can't write.*absent"):
        write_csv(pd.DataFrame({"y": [1]}), tmp_path / "absent" / "y.csv")
