"""A log that has lost rows is refused, as is one short of its planned size. A log's first rows are a log."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.study.reading import read_study

pytestmark = pytest.mark.filterwarnings("error")

URN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=play_the_winner(y, by=arm))'
COIN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"])'
DESIGNS = {"coin": COIN, "urn": URN, "waves": f"wave ~ Batch(size=10)\n{URN}"}
QUICK = {"statistic": "f", "n_resamples": 19, "rng": 1}


def read(data, design, **options):
    return read_study(data, art.parse(design), **options).log


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """An experiment of 60 rows for each design. Every seventh outcome never came."""
    found = {}
    for name, design in DESIGNS.items():
        found[name] = art.Experiment(tmp_path_factory.mktemp(name) / "trial.db", art.parse(design), rng=1)
        for units in np.arange(60).reshape(-1, 10):
            found[name].assign_batch(units.tolist())
            came = units[units % 7 != 2]
            found[name].record_batch({"unit": came, "y": came % 2})
    return found


@pytest.fixture(params=["frame", "csv", "bare"])
def passed(request, tmp_path):
    def through(frame):
        if request.param == "csv":
            frame.to_csv(tmp_path / "log.csv", index=False)
            return tmp_path / "log.csv"
        if request.param == "bare":
            return frame.drop(columns=["unit", "assigned_at"]).to_dict("list")
        return frame.reset_index(drop=True)

    return through


def test_the_log_and_its_export_number_the_rows(trials, tmp_path):
    trials["urn"].export(tmp_path / "log.csv")
    assert trials["urn"].data()["artstat_row"].tolist() == list(range(60))
    assert pd.read_csv(tmp_path / "log.csv")["artstat_row"].tolist() == list(range(60))


@pytest.mark.parametrize("name", DESIGNS)
def test_any_lost_row_is_refused(name, trials, passed):
    log = trials[name].data()
    for first_lost, kept in [(2, log.dropna()), (13, log.drop(index=13)), (0, log.tail(50))]:
        with pytest.raises(art.DataError, match=f"Rows were removed.*skips {first_lost}\\..*subset="):
            read(passed(kept), DESIGNS[name])


@pytest.mark.parametrize("name", DESIGNS)
def test_a_logs_first_rows_are_a_log(name, trials, passed):
    log = trials[name].data()
    for rows in (1, 25, 60):
        assert read(passed(log.head(rows)), DESIGNS[name]).n_rows == rows
    assert read(passed(log[::-1]), DESIGNS[name], order_by="artstat_row").n_rows == 60


def test_added_rows_are_refused(trials):
    log = trials["coin"].data()
    with pytest.raises(art.DataError, match=r"Rows were added.*has 7 twice"):
        read(pd.concat([log, log.loc[[7]]]), COIN)
    with pytest.raises(art.DataError, match=r"Rows were added.*is empty"):
        read(pd.concat([log, log.loc[[7], ["arm", "y"]]]), COIN)


def test_the_index_is_no_sign(trials):
    assert read(trials["urn"].data().set_axis(range(0, 120, 2)), URN).n_rows == 60


def test_what_takes_a_short_log_takes_no_gap(trials):
    log = trials["coin"].data().drop(index=5)
    design = trials["coin"].design
    with pytest.raises(art.DataError, match="Rows were removed"):
        art.sequential_test("y ~ arm", log, design, looks=[30, 100], **QUICK)
    with pytest.raises(art.DataError, match="Rows were removed"):
        art.effects("y ~ arm", log, design, anytime=True)
    with pytest.raises(art.DataError, match="Rows were removed"):
        art.propensities(log, design)


PLANNED = art.parse(f"n = 500\n{COIN}")


@pytest.fixture(scope="module")
def short():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"arm": rng.choice(["A", "B"], 200), "y": rng.normal(size=200)})


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (art.randomization_test, QUICK),
        (art.pairwise_tests, QUICK),
        (art.confidence_interval, {"level": "B", "reference": "A"}),
        (art.effects, {}),
        (art.means, {}),
    ],
)
def test_a_log_short_of_its_planned_size_is_refused(analysis, options, short):
    message = '200 of the planned 500 rows.*sequential_test.*anytime=True.*accept="size"'
    with pytest.raises(art.DataError, match=message):
        analysis("y ~ arm", short, PLANNED, **options)


def test_it_can_be_accepted(short):
    with pytest.warns(art.ArtWarning, match='computed with accept="size"'):
        accepted = art.randomization_test("y ~ arm", short, PLANNED, accept="size", **QUICK)
    assert accepted.statistic == art.randomization_test("y ~ arm", short, art.parse(COIN), **QUICK).statistic


def test_what_allows_for_peeking_takes_a_short_log(short):
    looks = art.sequential_test("y ~ arm", short, PLANNED, looks=[200, 500], n_resamples=999, rng=1)
    assert looks.next_look == 500
    assert art.effects("y ~ arm", short, PLANNED, anytime=True).n_rows == 200
    assert art.audit(short, PLANNED, rng=1).ok
    assert len(art.propensities(short, PLANNED)) == 200


def test_the_shell_refuses_a_gap_in_an_export(trials, tmp_path, capsys):
    (tmp_path / "urn.art").write_text(URN)
    main(["experiment", "export", str(trials["urn"]._path), "-o", str(tmp_path / "log.csv")])
    lines = (tmp_path / "log.csv").read_text().splitlines(keepends=True)
    (tmp_path / "log.csv").write_text("".join(lines[:10] + lines[11:]))
    assert main(["test", str(tmp_path / "urn.art"), str(tmp_path / "log.csv"), "y ~ arm"]) != 0
    assert "skips 9" in capsys.readouterr().err


def test_a_gap_is_accepted_as_a_matter_of_size(trials):
    log = trials["coin"].data().dropna()
    with pytest.raises(art.DataError, match='accept="size"'):
        read(log, COIN)
    with pytest.warns(art.ArtWarning, match='computed with accept="size".*Rows were removed'):
        assert read(log, COIN, accept="size").n_rows == 51


@pytest.mark.parametrize("name", DESIGNS)
def test_the_numbers_put_a_sorted_log_back_in_order(name, trials, passed):
    log = trials[name].data()
    resorted = read(passed(log.sort_values(["arm", "y"])), DESIGNS[name])
    assert resorted.numbers("artstat_row").tolist() == list(range(60))


def test_no_covariate_takes_the_name_of_the_numbers(trials):
    with pytest.raises(art.ArtError, match="artstat_row"):
        trials["coin"].assign("late", artstat_row=3)
