"""A size is refused before anything large is made. benchmarks/refusals.py has the times."""

import random
import resource
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

import artstat as art
from artstat.model_frame.sizes import Extent, column_count
from benchmarks.refusals import COIN, REFUSED, log_of

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")


@pytest.fixture(scope="module")
def log():
    return log_of(8000)


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_needs_little_memory(case, log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, message = REFUSED[case]
    tracemalloc.start()
    try:
        with pytest.raises(art.ArtError, match=message):
            call(log)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6  # the contrasts of the 4,000 pairs alone would take 128 MB


def test_what_cannot_fit_in_this_processs_memory_is_refused(log, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, 10**6))
    for call in (
        lambda: art.randomization_test("y ~ arm", log, COIN, n_resamples=10**6),
        lambda: art.randomization_test("y ~ arm + a", log, COIN, n_resamples=9),
        lambda: art.simulate(COIN, None, 10**6),
    ):
        with pytest.raises(art.ArtError, match="GB of memory"):
            call()


def test_an_id_is_no_obstacle_where_no_column_is_made_of_it(log):
    def total(frame):
        return frame["y"][frame["arm"] == "A"].sum()

    found = art.randomization_test("y ~ arm + id", log, COIN, statistic=total, n_resamples=3)
    assert found.statistic == total(log)


@pytest.mark.slow
def test_nested_groups_may_make_many_empty_columns(log):
    nested = log.assign(district="d" + log["a"].str[:2])
    tests = [
        art.randomization_test(f"y ~ arm + {x}", nested, COIN, n_resamples=3) for x in ("a", "district:a")
    ]
    assert nested["district"].nunique() * nested["a"].nunique() > 3000
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


def test_columns_are_counted_as_patsy_makes_them():
    sizes = {"a": 2, "b": 3, "c": 5}
    table = pd.DataFrame({name: [f"l{row % size}" for row in range(30)] for name, size in sizes.items()})
    data = {**table, "x": np.arange(30.0), "basis": np.ones((30, 4))}
    extents = {name: Extent(size - 1, True) for name, size in sizes.items()}
    extents |= {"x": Extent(1, False), "basis": Extent(4, False)}
    rng = random.Random(1)
    for _ in range(40):
        terms = [tuple(rng.sample(list(extents), rng.randint(1, 4))) for _ in range(rng.randint(1, 4))]
        matrix = patsy.dmatrix(" + ".join(map(":".join, terms)), data)
        assert column_count(terms, extents) == matrix.shape[1] - 1


def test_few_rows_may_have_many_columns(log):
    few = log[log["a"].str.len() == 3][:150].assign(b=lambda rows: rows["b"].str[-3:])
    few = pd.concat([few, few.assign(arm="A", y=0.0), few.assign(arm="B", y=1.0)], ignore_index=True)
    assert 3000 < few["a"].nunique() * few["b"].nunique() < 10_000
    cells = few.assign(cell=few["a"] + few["b"])
    crossed, named = (
        art.effects(f"y ~ arm + {x}", cells, COIN).tidy()["estimate"][0] for x in ("a:b", "cell")
    )
    assert crossed == pytest.approx(named)
