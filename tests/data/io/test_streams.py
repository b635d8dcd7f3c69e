"""Arrow streams, and folders of Parquet files."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data import read_table

pyarrow = pytest.importorskip("pyarrow")

ARMS = 'arm ~ Categorical(["A", "B"]'
COIN = art.parse(f"{ARMS})")
RULE = f"y ~ Outcome()\n{ARMS}, weights=[1 + past.sum(y) % 3, 2])"
BY_ROW = art.parse(RULE)
BY_WAVE = art.parse(f"wave ~ Batch(size=10)\n{RULE}")
RESPONSE = art.responses.bernoulli([0.4, 0.6])
LOG = art.simulate(BY_ROW, RESPONSE, 120, rng=1).assign(row=range(120), wave=np.arange(120) // 10)


def reader(frame):
    return pyarrow.Table.from_pandas(frame, preserve_index=False).to_reader(max_chunksize=7)


def assert_same_effects(data, design, log=LOG, **options):
    expected = art.effects("y ~ arm", log, design).tidy()
    pd.testing.assert_frame_equal(art.effects("y ~ arm", data, design, **options).tidy(), expected)


def test_a_duckdb_query_with_its_own_types():
    duckdb = pytest.importorskip("duckdb")
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("log", LOG)
        query = database.sql(
            "select arm::enum('A', 'B') as arm, y::decimal(5, 2) as y, date '2024-01-01' + row::int as day, "
            "if(row = 3, null, 9007199254740993 + row) as id from log order by row desc"
        )
        assert_same_effects(query, BY_ROW, order_by="day")
        assert read_table(query).frame.id.iloc[-1] == 9007199254740993


def test_a_reader_is_read_once_by_each_call(tmp_path):
    once = reader(LOG)
    assert_same_effects(once, BY_ROW)
    with pytest.raises(art.DataError, match="read only once"):
        art.effects("y ~ arm", once, BY_ROW)

    options = {"n_experiments": 2, "n_resamples": 19, "covariates": reader(LOG[["row"]]), "rng": 1}
    assert len(art.compare_power("y ~ arm", COIN, [RESPONSE, RESPONSE], 120, **options).results) == 2
    with art.Experiment(tmp_path / "trial.db", COIN, rng=1) as trial:
        assert len(trial.assign_batch(reader(pd.DataFrame({"unit": ["ann", "bob"]})))) == 2


def write_parts(folder, names, log=LOG):
    for name, rows in zip(names, np.array_split(np.arange(len(log)), len(names)), strict=True):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        log.iloc[rows].to_parquet(folder / name, index=False)


@pytest.mark.parametrize(
    "names",
    [
        [f"part-{number}.parquet" for number in range(12)],
        [f"part-{number:05}-9f1c-c000.snappy.parquet" for number in range(3)],
        ["2023-12-31.parquet", "2024-01-01.parquet", "2024-01-02.parquet"],
        [f"day={day}/{name}-0.parquet" for day, name in zip([9, 10, 11], ["f3", "a1", "cc"], strict=True)],
        ["year=2023/month=12/0.parquet", "year=2024/month=1/0.parquet", "year=2024/month=2/0.parquet"],
    ],
)
def test_numbered_files_come_in_their_order(tmp_path, names):
    write_parts(tmp_path, names)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part-0.crc").write_text("x")
    assert read_table(tmp_path).frame.row.tolist() == list(range(120))
    assert_same_effects(tmp_path, BY_ROW)


@pytest.mark.parametrize(
    "names",
    [
        ["f3e1.parquet", "09ab.parquet", "7c7c.parquet"],
        ["31-12-2023.parquet", "01-01-2024.parquet"],
        ["week=52/0.parquet", "week=1/0.parquet"],
        ["site=2/0.parquet", "site=1/0.parquet"],
    ],
)
def test_other_files_give_no_order(tmp_path, names):
    write_parts(tmp_path, names)
    with pytest.raises(art.DataError, match="folder's files don't say which rows came first"):
        art.effects("y ~ arm", tmp_path, BY_ROW)
    assert_same_effects(tmp_path, BY_ROW, order_by="row")


def test_partitions_by_arm(tmp_path):
    log = art.simulate(BY_WAVE, RESPONSE, 120, rng=1)
    log.to_parquet(tmp_path, partition_cols=["arm"])
    assert_same_effects(tmp_path, BY_WAVE, log)
    assert_same_effects(tmp_path, COIN, log)
    with pytest.raises(art.DataError, match="folder's files"):
        art.audit(tmp_path, BY_ROW)


def test_files_whose_columns_differ(tmp_path):
    pd.DataFrame({"y": [1, 2], "note": [None, None]}).to_parquet(tmp_path / "0.parquet")
    pd.DataFrame({"note": ["late"], "y": [2.5], "age": [40]}).to_parquet(tmp_path / "1.parquet")
    frame = read_table(tmp_path).frame
    assert (frame.y.tolist(), frame.age.isna().tolist()) == ([1, 2, 2.5], [True, True, False])
    pd.DataFrame({"y": ["many"]}).to_parquet(tmp_path / "2.parquet")
    with pytest.raises(art.DataError, match="don't hold one table"):
        read_table(tmp_path)


def test_a_folder_of_something_else_is_refused(tmp_path):
    with pytest.raises(art.DataError, match="no files of data"):
        read_table(tmp_path)
    LOG.to_parquet(tmp_path / "0.parquet")
    LOG.to_csv(tmp_path / "1.csv")
    with pytest.raises(art.DataError, match=r"'1.csv' is not Parquet"):
        read_table(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(art.DataError, match="deleted or replaced"):
        read_table(tmp_path)
