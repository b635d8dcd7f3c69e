import numpy as np
import pandas as pd
import pytest

from artstat.data.classes import row_classes

N = 100_000


@pytest.mark.parametrize("odd", [None, 0.25, np.nan])
@pytest.mark.parametrize("row", [0, 32_768, N - 1])
def test_a_long_column_that_differs_in_one_row_still_makes_a_class(odd, row):
    batch, y = np.arange(N) // 30_000, np.random.default_rng(0).integers(2, size=N)
    follows = batch - y / 2
    if odd is not None:
        follows[row] = odd
    columns = {"ones": np.ones(N), "batch": batch, "y": y, "follows": follows}
    expected = pd.DataFrame(columns).groupby(list(columns), sort=False, dropna=False).ngroup()
    classes, firsts = row_classes(columns.values(), N)
    assert (classes == expected).all() and firsts.tolist() == expected.drop_duplicates().index.tolist()
