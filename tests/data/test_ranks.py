import numpy as np
import pandas as pd
import pytest

from artstat.data import read_table
from artstat.errors import DataError


def ranks(cells):
    return read_table({"x": cells}).ranks("x")


@pytest.mark.parametrize(
    "cells",
    [
        [10, 2, 2, 9.5],
        ["10", "2", "2.0", "9.5"],
        ["1700000000000000003", "1700000000000000001", "1700000000000000001", "1700000000000000002"],
        ["wave 10", "wave 2", "Wave  02", "wave 9"],
        ["wave 3", "wave 1", "Wave 1", "wave 1.5"],
        ["Q1 2021", "Q4 2019", "q4 2019", "Q2 2020"],
        ["day 2, slot 1", "day 1, slot 2", "day 1, slot 2", "day 1, slot 10"],
        pd.Categorical(["a", "c", "c", "b"], ["c", "unused", "b", "a"], ordered=True),
        pd.Categorical(["wave 10", "wave 2", "wave 2", "wave 9"]),
        pd.to_datetime(["2021-01-01", "2019-01-01", "2019-01-01", "2020-01-01"], utc=True),
        ["2020-01-10", "2020-01-02", "2020-01-02 00:00", "2020-01-02T00:00:00.5"],
        ["2020-01-01T12:00Z", "2020-01-01T12:00+02:00", "2020-01-01T10:00Z", "2020-01-01T06:00-05:00"],
        ["7/2/2019", "6/3/19", "2019-06-03", "06/30/2019"],
        ["2.7.2019", "3 June 2019", "Mon, Jun 3rd, 2019", "30.06.2019"],
        ["01jul2019", "03-Jun-19", "2019/6/3", "June 3, 2019 at 1:00 pm"],
        ["1/9/2020", "1/2/2020", "01/02/2020", "1/3/2020"],
        ["1:00 PM", "12:30 AM", "00:30", "9:15:01"],
        ["01-Jan-68", "01-Jan-69", "1 January 1969", "31-Dec-99"],
        ["3 May 2020 12:00 GMT-1", "3 May 2020 12:00 GMT+1", "3 May 2020 11:00 UTC", "3 May 2020 12:00Z"],
        ["9:00:00.000000003", "9:00:00.000000001", "09:00:00,000000001", "9:00:00.000000002"],
        ["Feb 2021", "Dec 2020", "December 2020", "Jan 2021"],
    ],
)
def test_natural_orders(cells):
    assert ranks(cells).tolist() == [2, 0, 0, 1]


def test_sorted_input_is_ranked_densely():
    assert ranks([1.5, 1.5, 4, 9]).tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize(
    "cells", [["north", "south"], ["pilot", "wave 1"], ["6/3", "5/4"], ["v1.5", "v1.25"], ["now", "today"]]
)
def test_other_text_has_no_order(cells):
    assert ranks(cells) is None


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1/1/2020", "1/2/2020", "2/1/2020"], "row 2: '1/2/2020' is ambiguous.*day and month"),
        (["13/1/2020", "1/13/2020"], "no other order fits"),
        (["2020-01-01", "2020-02-30"], "row 2.*not a real date"),
        (["1 Feb 2020", "30 Feb 2020"], "row 2.*not a real date"),
        (["1 Jan 20", "32 Jan 20"], "row 2.*not a date"),
        (["1 Jan 2020", "2 Jan"], "row 2.*not a date"),
        (["13/1/2020 23:00", "13/1/2020 24:00"], "row 2.*not a date"),
        (["2020-01-01", "soon"], "row 2: 'soon' is not a date"),
        (["2020-01-01 10:00Z", "2020-01-01 11:00"], "row 2.*no time zone"),
        ([1, np.nan], "row 2.*missing"),
        (["wave 1", "n/a"], "row 2.*missing"),
        (["2020-01-01", ""], "row 2.*missing"),
    ],
)
def test_an_order_is_never_guessed(cells, message):
    with pytest.raises(DataError, match=message):
        ranks(cells)


def test_kasy_sautmann_has_17_waves_newest_first(real_data):
    waves = read_table(real_data / "kasy_sautmann.csv").ranks("date")
    assert np.bincount(waves).tolist() == [600] * 16 + [400]
    assert (np.diff(waves) <= 0).all()
