"""Ids that differ stay apart, from whatever source they come."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

import artstat as art
from artstat.data import read_table

LONG = [2**60 + 1, 2**60 + 2, None, 2**60 + 1]


def saved(write):
    def source(folder):
        write(pa.table({"id": LONG, "y": [1, None, 0, 1]}), folder / "file")
        return folder / "file"

    return source


SOURCES = {
    "parquet": saved(pyarrow.parquet.write_table),
    "feather": saved(pyarrow.feather.write_feather),
    "arrow": lambda _: pa.table({"id": LONG}),
    "arrow column": lambda _: {"id": pa.array(LONG, pa.uint64())},
    "polars": lambda _: pl.DataFrame({"id": LONG}),
    "polars column": lambda _: {"id": pl.Series(LONG)},
    "list": lambda _: {"id": LONG},
    "nullable": lambda _: pd.DataFrame({"id": pd.array(LONG, dtype="Int64")}),
}


@pytest.mark.parametrize("source", SOURCES)
def test_long_ids_beside_a_null(source, tmp_path):
    ids = read_table(SOURCES[source](tmp_path)).groups("id")
    assert ids.tolist() == [None if one is None else str(one) for one in LONG]


def test_long_ids_beside_a_fraction():
    assert read_table({"id": [str(LONG[0]), str(LONG[1]), "5.0"]}).groups("id").nunique() == 3


def test_large_measurements_stay_numbers():
    assert read_table(pa.table({"x": [1e20, None]})).values("x")[0] == 1e20
    assert read_table({"x": [str(10**20), "0.5"]}).numbers("x", allow_missing=False).tolist() == [1e20, 0.5]


def test_ids_that_were_rounded_before_they_came_are_refused():
    log = pd.DataFrame({"id": [2.0**60, 2.0**60, 2.0**61, 2.0**61], "arm": list("AABB"), "y": range(4)})
    by_cluster = art.parse('id ~ Covariate()\narm ~ Categorical(["A", "B"], cluster=id)')
    with pytest.raises(art.DataError, match="lost its last digits"):
        art.randomization_test("y ~ arm", log, by_cluster)
    with pytest.raises(art.DataError, match="lost its last digits"):
        art.effects("y ~ arm", log, art.parse('arm ~ Categorical(["A", "B"])'), cluster="id")
