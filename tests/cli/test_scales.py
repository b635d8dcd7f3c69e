"""The flags for several outcomes, scales, policies and weights."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
FILES = ("d.art", "log.csv")
FORMULAS = ["y ~ arm", "I(y >= 3) ~ arm", "`cost=net` ~ arm"]


def write_study(tmp_path, levels=("A", "B", "C")):
    rng = np.random.default_rng(1)
    text = f"arm ~ Categorical({json.dumps(levels)})"
    (tmp_path / "d.art").write_text(text)
    log = pd.DataFrame({"arm": rng.choice(levels, 120), "pick:1": rng.choice(levels, 120)})
    for name in ("y", "cost=net", "days", "n=all", "w"):
        log[name] = rng.integers(1, 6, size=120)
    log["rare"] = (log.arm != levels[0]) * rng.integers(2, size=120)
    log.to_csv(tmp_path / "log.csv", index=False)
    return log, art.parse(text)


def shown(run, *words):
    status, out, err = run(*words, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--scale", "lift", "--better", "lower"], {"scale": "lift", "better": "lower"}),
        (["--margin", "0.5", "--weights", "w"], {"margin": 0.5, "weights": "w"}),
        (
            ["--scale", "I(y >= 3)=odds_ratio", "--scale=cost=net=ratio", "--margin", "cost=net=0.2"],
            {"scale": {"I(y >= 3)": "odds_ratio", "cost=net": "ratio"}, "margin": {"cost=net": 0.2}},
        ),
        (["--per", "days"], {"per": "days"}),
        (["--per", "n=all"], {"per": "n=all"}),
        (["--per", "I(y>=3)=days"], {"per": {"I(y >= 3)": "days"}}),
        (["--per", "cost=net=n=all"], {"per": {"cost=net": "n=all"}}),
        (["--per", "y=n=all", "--per", "I(y >= 3)=days"], {"per": {"y": "n=all", "I(y >= 3)": "days"}}),
    ],
)
def test_effects_match_python(run, tmp_path, flags, options):
    study = write_study(tmp_path)
    expected = art.effects(FORMULAS, *study, **options)
    assert shown(run, "effects", *FILES, *FORMULAS, *flags) == expected.to_dict()


@pytest.mark.slow
def test_means_match_python(run, tmp_path):
    study = write_study(tmp_path)
    flags = ["--per", "y=days", "--better", "y=lower", "--weights", "w", "--plot", "p.png"]
    expected = art.means(FORMULAS, *study, per={"y": "days"}, better={"y": "lower"}, weights="w")
    assert shown(run, "means", *FILES, *FORMULAS, *flags) == expected.to_dict()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_infinite_ends_and_missing_verdicts_are_printed_and_plotted(run, tmp_path):
    write_study(tmp_path)
    words = ["effects", *FILES, "rare ~ arm", "y ~ arm", "--scale", "rare=ratio", "--margin", "y=3"]
    rows = shown(run, *words, "--plot", "p.png")["tidy"]
    assert [row["high"] for row in rows[:2]] == ["inf", "inf"]
    assert [row["non_inferior"] for row in rows] == [None, None, True, True]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "non_inferior" in run(*words)[1]


@pytest.mark.parametrize(
    ("levels", "text", "rule"),
    [
        (("A", "B", "C"), "B", "B"),
        (("A", "B", "C"), "pick:1", "pick:1"),
        (("A", "B", "C"), "A:0.25, C:.75", {"A": 0.25, "C": 0.75}),
        (("A", "B", "C"), "A:1/3,B:2/3", {"A": 1 / 3, "B": 2 / 3}),
        (("A", "B", "C"), '{"B": 0.5, "C": 0.5}', {"B": 0.5, "C": 0.5}),
        ((0, 1, 2.5), "2.5", 2.5),
        ((0, 1, 2.5), "1:0.5,2.5:0.5", {1: 0.5, 2.5: 0.5}),
        (("9", "9:1", "x=1:2,3"), "9:1", "9:1"),
        (("9", "9:1", "x=1:2,3"), "x=1:2,3:0.5,9:1:0.5", {"x=1:2,3": 0.5, "9:1": 0.5}),
    ],
)
def test_a_rule_matches_python(run, tmp_path, levels, text, rule):
    study = write_study(tmp_path, levels)
    flags = ["--policy", f"old={levels[0]}", "--policy", f"new={text}"]
    expected = art.effects("y ~ arm", *study, policies={"old": levels[0], "new": rule})
    assert shown(run, "effects", *FILES, "y ~ arm", *flags) == expected.to_dict()


@pytest.mark.slow
def test_a_report_matches_python_and_prints_its_verdicts(run, tmp_path):
    _, design = write_study(tmp_path)
    formulas = ["rare ~ arm", "y ~ arm"]
    flags = ["--scale", "y=lift", "--per", "y=days", "--better", "y=lower", "--margin", "y=0.5"]
    flags += ["--policy", "old=A", "--policy", "mix=B:0.5,C:0.5", "--weights", "w", "--resamples", 99]
    status, out, err = run("report", *FILES, formulas[0], *flags, formulas[1])
    assert status == 0, err

    options = {"scale": {"y": "lift"}, "per": {"y": "days"}, "better": {"y": "lower"}, "margin": {"y": 0.5}}
    options |= {"policies": {"old": "A", "mix": {"B": 0.5, "C": 0.5}}, "weights": "w", "n_resamples": 99}
    expected = findings_in(art.report(formulas, "log.csv", design, "python.html", **options))
    assert findings_in(tmp_path / "report.html") == expected

    *sentences, last = out.splitlines()
    assert last == "Wrote report.html."
    assert "mix" in sentences[1]
    assert [sentence for sentence in sentences if " ".join(sentence.split()) not in expected] == []


def findings_in(path):
    """A report's words, but for the command that reproduces it."""
    words = html.unescape(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8"))).split()
    return " ".join(words).rpartition("Reproducing it")[0]


def test_policies_as_one_json_object(run, tmp_path):
    study = write_study(tmp_path)
    policies = {"old": "A", "p=half": {"A": 0.5, "B": 0.5}}
    flags = ["--policies", json.dumps(policies), "--reference", "p=half"]
    expected = art.effects("y ~ arm", *study, policies=policies, reference="p=half")
    assert shown(run, "effects", *FILES, "y ~ arm", *flags) == expected.to_dict()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--scale", "lift", "--scale", "ratio"], "--scale once for all outcomes"),
        (["--better", "lower", "--better", "y=higher"], "--better once for all outcomes"),
        (["--per", "y=days", "--per", "days"], "--per once for all outcomes"),
        (["--margin", "y=1", "--margin", "y=2"], "--margin names 'y' twice"),
        (["--per", "y=days", "--per", "y=n=all"], "--per names 'y' twice"),
        (["--margin", "2%"], "--margin takes a number"),
        (["--scale", "z=lift"], "'z'"),
        (["--per", "z=days"], "z=days"),
        (["--reference", "arm=A", "--reference", "arm=B"], "--reference names 'arm' twice"),
        (["--policy", "A"], "NAME=RULE"),
        (["--policy", "a=A", "--policies", '{"a": "B"}'], "names 'a' twice"),
        (["--policies", '{"a": "A", "a": "B"}'], "names 'a' twice"),
        (["--policies", "{a: A}"], "as JSON"),
        (["--policy", "a=A", "--policy", "b=A:0.5,A:0.5"], "names 'A' twice"),
        (["--policy", "a=A", "--policy", "b=A:0.5,Z:0.5"], "'Z'"),
    ],
)
def test_mistakes(run, tmp_path, flags, message):
    write_study(tmp_path)
    status, out, err = run("effects", *FILES, *FORMULAS, *flags)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("flag", "first", "second"),
    [("--weights", "w", "days"), ("--cluster", "w", "days"), ("--subset", "w > 1", "days > 1")],
)
def test_a_repeated_flag_is_not_dropped(run, capsys, flag, first, second):
    with pytest.raises(SystemExit):
        run("effects", *FILES, "y ~ arm", flag, first, flag, second)
    assert f"Give {flag} once" in capsys.readouterr().err


def test_a_repeated_list_is_joined(run, tmp_path):
    write_study(tmp_path)
    words = ["pairwise", *FILES, "y ~ arm", "--resamples", 19, "--levels", "A"]
    assert shown(run, *words, "--levels", "B", "C") == shown(run, *words, "B", "C")
