"""A long log's runs of like rows are a short cut, which must change no number."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data import runs
from artstat.data.classes import row_classes
from artstat.engine import shuffled_cells

ARMS = 'day ~ Batch()\narm ~ Categorical(["A", "B"]'


def test_classes_are_those_that_pandas_finds(monkeypatch):
    monkeypatch.setattr(runs, "_LONG_COLUMN", 100)
    rng = np.random.default_rng(0)
    in_runs = [rng.integers(3, size=10).repeat(120), rng.choice([0.5, -1.0], 12).repeat(100)]
    for columns in (in_runs, [*in_runs, rng.integers(2, size=1200)], [np.ones(1200)]):
        expected = pd.MultiIndex.from_arrays(columns).factorize()[0]
        classes, firsts = row_classes(iter(columns), 1200)
        assert classes.tolist() == expected.tolist()
        assert firsts.tolist() == np.unique(expected, return_index=True)[1].tolist()


def counted_log():
    shares = np.repeat([0.5, 0.6, 0.8], 2)
    counts = pd.DataFrame({"day": np.repeat([1, 2, 3], 2), "arm": ["A", "B"] * 3, "pB": shares})
    counts["prob"] = np.where(counts.arm == "B", shares, 1 - shares)
    counts["users"] = [1010, 990, 790, 1210, 410, 1590]
    counts["sales"] = [200, 209, 170, 275, 85, 362]
    return art.read_counts(counts, total="users", successes="sales")


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize(
    "weights", ['Logged({"B": "pB"})', 'Logged("prob")', "Logged()", "thompson(sales, by=arm, floor=0.2)"]
)
def test_results_are_those_of_single_rows(monkeypatch, weights):
    design = art.parse(f"sales ~ Outcome()\n{ARMS}, weights={weights})")
    log = counted_log()

    def results():
        test = art.randomization_test("sales ~ arm", log, design, n_resamples=199, accept="fit")
        effects = art.effects("sales ~ arm", log, design, accept="fit")
        return test.seed, test.pvalue, effects.notes, effects.tidy()

    *by_rows, table_by_rows = results()
    monkeypatch.setattr(runs, "_LONG_COLUMN", 100)
    *by_runs, table_by_runs = results()
    assert by_runs == by_rows
    pd.testing.assert_frame_equal(table_by_runs, table_by_rows, rtol=1e-9)


def test_a_misread_column_is_found_in_runs(monkeypatch):
    monkeypatch.setattr(runs, "_LONG_COLUMN", 100)
    with pytest.raises(art.DataError, match="fit it as the probability of the level 'B'"):
        art.effects("sales ~ arm", counted_log(), art.parse(f'{ARMS}, weights=Logged({{"A": "pB"}}))'))


def test_stages_of_counts_agree_with_stages_of_rows(monkeypatch):
    """Each stage's z has a Monte Carlo error of about 0.04, so 0.2 gives a false alarm 1 time in 2,500."""
    design = art.parse(f"{ARMS}, weights=Logged())")
    by_counts = art.randomization_test("sales ~ arm", counted_log(), design, n_resamples=999, rng=1)
    monkeypatch.setattr(shuffled_cells, "_FEWEST_ROWS", 10**9)
    by_rows = art.randomization_test("sales ~ arm", counted_log(), design, n_resamples=999, rng=1)
    assert by_counts.statistic != by_rows.statistic
    assert by_counts.statistic == pytest.approx(by_rows.statistic, abs=0.2)
