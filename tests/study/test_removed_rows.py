"""A log that has lost rows is refused, and a log's first rows are not."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.study.reading import read_study

pytestmark = pytest.mark.filterwarnings("error")

URN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=play_the_winner(y, by=arm))'
DESIGNS = {"rows": URN, "sizes": f"wave ~ Batch(size=10)\n{URN}", "labels": f"wave ~ Batch()\n{URN}"}


def read(data, design, **options):
    return read_study(data, art.parse(design), skipped=["possible", "size", "same_design"], **options).log


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """60 rows from an experiment of each design. Every seventh outcome never came."""
    found = {}
    for name, design in DESIGNS.items():
        trial = art.Experiment(tmp_path_factory.mktemp(name) / "trial.db", art.parse(design), rng=1)
        for units in np.arange(60).reshape(-1, 1 if name == "rows" else 10):
            trial.assign_batch(units.tolist())
            came = units[units % 7 != 2]
            if len(came):
                trial.record_batch({"unit": came, "y": came % 2})
        found[name] = trial.data()
    return found


@pytest.fixture(params=["frame", "renumbered", "csv", "bare"])
def passed(request, tmp_path):
    def through(frame):
        if request.param == "csv":
            frame.to_csv(tmp_path / "log.csv", index=False)
            return tmp_path / "log.csv"
        if request.param == "bare":
            return frame.drop(columns=["unit", "assigned_at"]).to_dict("list")
        return frame if request.param == "frame" else frame.reset_index(drop=True)

    return through


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_dropping_missing_outcomes_is_refused(name, logs, passed):
    with pytest.raises(art.DataError, match="Rows were removed"):
        read(passed(logs[name].dropna()), DESIGNS[name])


@pytest.mark.parametrize("name", DESIGNS)
def test_a_logs_first_rows_are_a_log(name, logs, passed):
    for rows in (1, 2, 10, 25, 41, 60):
        assert read(passed(logs[name].head(rows)), DESIGNS[name]).n_rows == rows
    assert read(passed(logs[name].assign(row=range(60))[::-1]), DESIGNS[name], order_by="row").n_rows == 60


@pytest.mark.parametrize("lost", [[13], range(5), range(20, 30)], ids=["one", "the first", "a batch"])
def test_declared_sizes_show_any_loss(lost, logs, passed):
    with pytest.raises(art.DataError, match="Rows were removed"):
        read(passed(logs["sizes"].drop(index=lost)), DESIGNS["sizes"])


def test_one_lost_row_shows_in_the_index_and_else_warns(logs, tmp_path):
    log = logs["rows"].drop(index=13)
    log.to_csv(tmp_path / "indexed.csv")
    for data in (log, log[["arm", "y"]], tmp_path / "indexed.csv", logs["rows"].tail(30)):
        with pytest.raises(art.DataError, match="Rows were removed"):
            read(data, URN)
    complete = log.assign(y=1, y_visible_from=log.index + 1).reset_index(drop=True)
    with pytest.warns(art.ArtWarning, match="may have been removed"):
        read(complete, URN)


def test_rows_that_no_other_row_saw_may_go(logs):
    assert read(logs["rows"].dropna(), 'arm ~ Categorical(["A", "B"])').n_rows == 51
    assert read(logs["sizes"].drop(index=[51, 58]), DESIGNS["sizes"]).n_rows == 58
    own = logs["sizes"][["wave", "arm", "y"]].dropna().to_dict("list")
    assert read(own, DESIGNS["sizes"]).n_rows == 51


@pytest.mark.slow
@pytest.mark.parametrize("column", ["y_visible_from", "seen"])
def test_late_outcomes_and_uneven_batches_are_no_sign_of_loss(column):
    rng = np.random.default_rng(1)
    for _ in range(60):
        sizes = rng.integers(7, 11, 6)
        wave, rows = np.repeat(np.arange(6), sizes), np.arange(sizes.sum())
        ends = np.cumsum([*sizes, 10])
        arrivals = {
            "rows": rows + rng.geometric(0.3, len(rows)),
            "sizes": ends[wave],
            "labels": ends[wave + 1],
        }
        for name, first in arrivals.items():
            design = DESIGNS[name].replace(
                "Outcome()", 'Outcome(visible_from="seen")' if column == "seen" else "Outcome()"
            )
            y = np.where(rows == 0, np.nan, 1)
            log = pd.DataFrame({"wave": wave, "arm": "A", "y": y, column: first}).head(rng.integers(5, 60))
            assert read(log, design).n_rows == len(log)


def test_a_whole_log_with_a_delay_and_an_unfinished_batch_passes(tmp_path):
    design = DESIGNS["sizes"].replace("Outcome()", "Outcome(delay=3)")
    trial = art.Experiment(tmp_path / "trial.db", art.parse(design), rng=1)
    for unit in range(45):
        trial.record(unit, y=trial.assign(unit)["arm"] == "A")
    assert read(trial.data(), design).n_rows == 45
    for index in (range(1001, 1046), range(0, 90, 2)):
        assert read(trial.data().set_axis(index), design).n_rows == 45
