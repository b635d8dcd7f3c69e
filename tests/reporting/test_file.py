"""The file: it reproduces itself, keeps users' text as text, and destroys nothing."""

import dataclasses
import hashlib
import inspect
import shlex
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import artstat as art
from artstat.cli import main
from artstat.reporting import hypotheses, writing
from artstat.reporting.options import ReportOptions
from tests.reporting.pages import ODD_LEVELS, Page, example, odd_study, written_with_plots

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]


def test_the_python_command_writes_the_same_bytes_from_a_drawn_seed():
    log, design = example("stratified_blocks")
    options = {"statistic": ["f", "max_z"], "n_resamples": 99, "by": "sex", "title": 'It\'s "done"'}
    first = art.report("y ~ arm", log, design, Path("report.html").absolute(), **options).read_bytes()
    page = Page("report.html")
    assert (
        page["data-hash"] == hashlib.sha256(log.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
    )
    assert str(Path.cwd()) not in first.decode()
    Path("design.art").write_text(page.texts["design-text"], encoding="utf-8")
    Path("report.html").unlink()
    exec(page.texts["command"], {"data": log})
    assert Path("report.html").read_bytes() == first


def test_the_command_spells_out_a_lasso_but_not_a_fold_for_each_row():
    study = "y ~ arm", *example("thompson")
    short = written_with_plots(*study, statistic=art.statistics.Lasso("sklearn", penalty=0.01), n_resamples=3)
    assert "statistic=art.statistics.Lasso(backend='sklearn', family=None, penalty=0.01," in short["command"]
    by_row = art.statistics.Lasso("sklearn", penalty=0.01, folds=[0, 1] * 500)
    command = written_with_plots(*study, statistic=by_row, n_resamples=3)["command"]
    assert "# statistic: the Lasso that was given" in command and "statistic=statistic" in command


def test_the_shell_command_writes_the_same_bytes_and_agrees_with_python(capsys):
    art.example_data("stratified_blocks").to_csv("my log.csv", index=False)
    assert (
        main(
            [
                "report",
                "stratified_blocks",
                "my log.csv",
                "y ~ arm",
                "--resamples",
                "99",
                f"--output={Path.cwd()}/a.html",
            ]
        )
        == 0
    )
    first, page = Path("a.html").read_bytes(), Page("a.html")
    assert capsys.readouterr().out.splitlines()[0] in page["finding"]
    assert page["data-hash"] == hashlib.sha256(Path("my log.csv").read_bytes()).hexdigest()
    Path("a.html").unlink()
    assert str(Path.cwd()) not in first.decode()
    _, *again = shlex.split(page.texts["command"])
    assert main(again) == 0 and Path("a.html").read_bytes() == first

    own = written_with_plots(
        "y ~ arm", "my log.csv", art.example("stratified_blocks"), n_resamples=99, rng=None
    )
    assert (
        own[None].partition("Reproducing it Versions")[0]
        == page[None].partition("Reproducing it Versions")[0]
    )


def test_the_shell_takes_an_experiment_alone():
    trial = art.Experiment("trial.db", art.example("wei_urn"), rng=1)
    trial.plan("y ~ arm", looks=[40, 80], n_resamples=99)
    trial.assign_batch(range(5))
    assert main(["report", "trial.db", "--seed", "1", "y ~ arm"]) == 0
    assert (
        "too early" in Page("report.html")["finding"]
        and "No outcome has arrived" in Page("report.html")["time"]
    )


def test_users_text_stays_text():
    page = written_with_plots(*odd_study(), by="<u>$site$", title="<h2>$\\frac$ \0 \ud800")
    assert {tag for tag, _ in page.tags}.isdisjoint({"script", "img", "image", "b", "i", "u", "s"})
    assert page.column("time", "Level") == ODD_LEVELS and "<h2>$\\frac$" in page[None]
    for labels in (*page.plots["time"], *page.plots["audit"]):
        assert [
            level for level in ODD_LEVELS if level.replace(" ", "") not in "".join(labels).replace(" ", "")
        ] == []
    assert "mean of `<i>$y$`" in page.plots["time"][1]
    addresses = [
        value for _, found in page.tags for key, value in found.items() if key.endswith(("href", "src"))
    ]
    assert addresses and all(address.startswith(("#", "data:")) for address in addresses)
    ids = [found["id"] for _, found in page.tags if "id" in found]
    assert len(ids) == len(set(ids)) and {address[1:] for address in addresses if address[0] == "#"} <= set(
        ids
    )


def test_the_users_plotting_neither_changes_it_nor_is_changed():
    study = "y ~ arm", *example("wei_urn")
    written_with_plots(*study)
    plain, figures = Path("report.html").read_bytes(), pyplot.get_fignums()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        written_with_plots(*study)
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["svg.fonttype"] == "path"
    assert Path("report.html").read_bytes() == plain and pyplot.get_fignums() == figures


@pytest.mark.parametrize(
    "change, message",
    [
        ({"path": "log.csv"}, "ends in .html"),
        ({"path": "report.pdf"}, "print it from a browser"),
        ({"path": "log.html", "data": "log.html"}, "the log itself"),
        ({"path": "trial.html"}, "is a database"),
        ({"path": "."}, "is a folder"),
        ({"path": "absent/report.html"}, "no folder 'absent'"),
        ({"path": None}, "path must name"),
        ({"design": None}, "Expected a Design"),
        ({"formula": "yy ~ arm"}, "yy"),
        ({"reference": "Z"}, "'Z'"),
        ({"by": "nowhere"}, "nowhere"),
        ({"cluster": "nowhere"}, "nowhere"),
        ({"propensity": "nowhere"}, "nowhere"),
        ({"confidence": 95}, "confidence must be"),
        ({"alpha": 5}, "alpha must be"),
        ({"statistic": "ff"}, "ff"),
        ({"spending": "pocock"}, "Give looks="),
        ({"task": "t"}, "is for a conjoint"),
        ({"seed": 1}, "no option 'seed'"),
    ],
    ids=str,
)
def test_a_slip_is_named_and_loses_nothing(change, message):
    log, design = example("wei_urn")
    for name in ("log.csv", "log.html"):
        log.to_csv(name, index=False)
    art.Experiment("trial.html", design)
    Path("report.html").write_text("an earlier report")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    usual = {
        "formula": "y ~ arm",
        "data": "log.csv",
        "design": design,
        "path": "report.html",
        "n_resamples": 19,
    }
    with pytest.raises(art.ArtError, match=message):
        art.report(**usual | change)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_record_of_options_has_the_keywords_and_defaults_of_report():
    parameters = inspect.signature(art.report).parameters.values()
    keywords = [(one.name, one.default) for one in parameters if one.kind is one.KEYWORD_ONLY]
    recorded = [(one.name, one.default) for one in dataclasses.fields(ReportOptions) if one.name != "typed"]
    assert recorded == keywords


def test_every_keyword_reaches_the_record(monkeypatch):
    passed = []
    monkeypatch.setattr(writing, "write_report", lambda *arguments: passed.append(arguments[-1]))
    keywords = {name: object() for name in list(inspect.signature(art.report).parameters)[4:]}
    art.report("y ~ arm", None, None, "report.html", **keywords)
    assert passed[0].given() == keywords


def test_the_test_has_the_defaults_of_randomization_test_for_workers_and_progress(monkeypatch):
    run = []
    result_of = hypotheses.result_of
    monkeypatch.setattr(hypotheses, "result_of", lambda one: run.append(one.options) or result_of(one))
    written_with_plots("y ~ arm", *example("wei_urn"))
    assert (run[0].n_jobs, run[0].progress) == (None, None)
