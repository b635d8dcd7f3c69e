"""Whatever an experiment file or a table holds, its names and constants stay text, and nothing is run."""

import json
import random
import re
import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.language.advice import as_constant, as_name
from artstat.live.plan import plan_fingerprint
from tests.reporting.pages import Page

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")

PAYLOAD = "open('MARK', 'w')"
PIECES = [
    *"\"'()[]{}\\#~^+*:,; é",
    *['"""', "'''", "all_attributes()", "_column0_", "_column1_", "Q(", "I(", "np", ".isin", "%s"],
    f'") + I({PAYLOAD} and t) + I(arm == "',
    """') + I(open("MARK", "w") and t) + I(arm == '""",
    f") + I({PAYLOAD} and t",
]
PLAN = {"looks": [16], "n_resamples": 39, "target": "arm"}


@pytest.fixture(autouse=True)
def nothing_is_run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    yield
    assert not Path("MARK").exists()


def hostile_text(rng):
    """The letters keep it from being a number, or from losing spaces at its ends."""
    return "z" + "".join(rng.choices(PIECES, k=rng.randint(1, 3))) + "z"


def planned_trial(path, outcome, site, attribute, level, formula=None):
    with art.Design(n=16) as design:
        art.Outcome(outcome)
        art.Covariate(site)
        art.Categorical("arm", ["A", "B"])
        art.Paired(attribute, [1, 2])
    trial = art.Experiment(path, design, rng=1)
    indicator = f"I({as_name(site)} == {as_constant(level)})"
    trial.plan(formula or f"{as_name(outcome)} ~ (arm + {indicator}) * all_attributes()", **PLAN)
    trial.assign_batch({"unit": range(16), site: [level, "other"] * 8})
    trial.record_batch({"unit": range(16), outcome: [1, 0, 0, 1, 1, 1, 0, 1] * 2})
    return trial


def forge(path, formula):
    """As anyone can who has the file: the plan's fingerprint is no signature."""
    with closing(sqlite3.connect(path)) as connection, connection:
        (design,) = connection.execute("SELECT fingerprint FROM experiment").fetchone()
        (settings,) = connection.execute("SELECT settings FROM plan").fetchone()
        settings = json.dumps(json.loads(settings) | {"formula": formula})
        connection.execute(
            "UPDATE plan SET settings = ?, fingerprint = ?", (settings, plan_fingerprint(settings, design))
        )


@pytest.mark.slow
def test_hostile_names_and_constants_give_the_look_that_plain_ones_give():
    plain = planned_trial("plain.db", "y", "site", "colour", "north").look().tidy()
    assert plain["statistic"][0] > 0
    rng = random.Random(29)
    for case in range(40):
        outcome, site, attribute, level = (f"{hostile_text(rng)}{place}" for place in range(4))
        planned_trial(f"{case}.db", outcome, site, attribute, level + rng.choice(["", "`x", "\nx"]))
        pd.testing.assert_frame_equal(art.Experiment(f"{case}.db").look().tidy(), plain)


@pytest.mark.slow
def test_a_forged_plan_is_refused_or_harmless():
    rng = random.Random(30)
    forms = ["y ~ arm + I(arm == {quote}{text}{quote})", "y ~ arm + {text}", "y ~ arm + I({text})"]
    for case in range(60):
        attribute = rng.choice(PIECES[-3:])
        trial = planned_trial(f"{case}.db", "y", "site", attribute, "north", formula="y ~ arm")
        text = rng.choice(["all_attributes()", hostile_text(rng)[1:-1]])
        forge(f"{case}.db", rng.choice(forms).format(quote=rng.choice(['"', "'", '"""']), text=text))
        with suppress(art.ArtError):
            trial.look()
        assert not Path("MARK").exists() and len(trial.data()) == 16


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        f"I({PAYLOAD})",
        "I(t.to_csv('MARK'))",
        "I(np.save('MARK', t))",
        "I(t.isin.__self__.to_csv('MARK'))",
        f"I([{PAYLOAD} for _ in t])",
        f"I((lambda: {PAYLOAD})())",
        f'I(f"{{{PAYLOAD}}}")',
        f"I(t.isin(*[{PAYLOAD}]))",
        "I(_method('to_csv', t, 'MARK'))",
        "I(ｏｐｅｎ('MARK', 'w'))",
        'I("file.create"("MARK"))',  # which R would call
    ],
)
def test_a_forged_plan_is_neither_run_nor_offered_as_advice(term, capsys):
    trial = planned_trial("trial.db", "y", "site", "colour", "north")
    forge("trial.db", f"y ~ arm + {term}")
    for call in (trial.look, trial.status, lambda: art.report("y ~ arm", trial, None, "report.html")):
        with pytest.raises(art.DataError, match="would not have stored") as refusal:
            call()
        assert "Give its formula" not in str(refusal.value)
    assert main(["experiment", "look", "trial.db"]) == main(["report", "trial.db"]) == 2
    assert main(["experiment", "export", "trial.db", "-o", "log.csv"]) == 0


def test_a_report_needs_no_formula_and_asks_for_none_that_a_shell_or_r_could_run():
    trial = planned_trial("trial.db", "y", "site", "colour", "$(touch MARK)'")
    pvalue = trial.look().pvalue
    with pytest.raises(art.ArtError, match="Give no formula") as refusal:
        art.report("y ~ arm", trial, None, "report.html")
    assert "MARK" not in str(refusal.value)
    assert main(["report", "trial.db"]) == 0
    assert f"p = {pvalue:.4g}" in Page("report.html")["finding"]
    with pytest.raises(art.ArtError, match="Only an experiment with a plan"):
        art.report(None, trial.data(), trial.design, "report.html")


def test_neither_extra_columns_nor_the_callers_functions_change_a_plans_meaning():
    def poly(*_):
        Path("MARK").touch()

    def trial_with(path, **extra):
        trial = art.Experiment(path, art.parse('x ~ Covariate()\narm ~ Categorical(["A", "B"])'), rng=1)
        trial.plan("y ~ arm + np.abs(x) + poly(x, 1)", **PLAN)
        trial.assign_batch({"unit": range(16), "x": range(-4, 12), **extra})
        trial.record_batch({"unit": range(16), "y": [3, 1, 4, 1, 5, 9, 2, 6] * 2})
        return trial

    plain, shadowed = trial_with("plain.db"), trial_with("shadowed.db", np=range(16))
    pd.testing.assert_frame_equal(shadowed.look().tidy(), plain.look().tidy())
    page = Page(art.report("y ~ poly(x,1) + arm + np.abs(x)", shadowed, None, "report.html"))
    assert page.column("effects", "Level") == ["B"]


def test_a_plan_on_all_attributes_is_the_test_of_their_names():
    design = art.parse("chosen ~ Outcome()\nSex ~ Paired([1, 2])\n`Job title` ~ Paired([1, 2, 3])")
    trial = art.Experiment("trial.db", design, rng=1)
    options = {"looks": [40], "n_resamples": 39, "target": "Sex"}
    trial.plan("chosen ~ all_attributes()", **options)
    rows = trial.assign_batch(range(40))
    trial.record_batch(rows.assign(chosen=rows["Sex_left"] > 1))
    named = art.sequential_test("chosen ~ Sex + `Job title`", trial.data(), design, **options)
    pd.testing.assert_frame_equal(trial.look().tidy(), named.tidy())


def test_advice_that_quotes_a_cell_or_a_header_is_safe_to_follow():
    rng, design = random.Random(31), art.parse('arm ~ Quota(["A", "B"])')
    for _ in range(30):
        header, word = hostile_text(rng) + rng.choice(["", "`x"]), hostile_text(rng)[:59] + "z"
        log = {"arm": list("AAABBB"), header: [word] * 3 + ["other"] * 3}
        with pytest.raises(art.DataError) as refusal:
            art.randomization_test(f"Q({header!r}) ~ arm", log, design)
        advised = re.search("write (.*) in the formula", str(refusal.value))[1]
        assert art.randomization_test(f"{advised} ~ arm", log, design).pvalue == pytest.approx(2 / 20)


@pytest.mark.parametrize("quote", ['"', "'"])
@pytest.mark.parametrize(
    "text", ["touch MARK", "$(touch MARK)", "a;touch MARK;", "'`touch MARK`'", '">MARK"']
)
def test_the_commands_advice_is_safe_to_paste_into_a_shell(text, quote, capsys):
    Path("design.art").write_text('arm ~ Quota(["A", "B"])')
    pd.DataFrame({"arm": list("AAABBB"), text: [text] * 3 + ["other"] * 3}).to_csv("log.csv", index=False)
    assert main(["test", "design.art", "log.csv", f"Q({text!r}) ~ arm"]) == 2
    advised = re.search("write (.*) in the formula", capsys.readouterr().err)[1]
    subprocess.run(["bash", "-c", f"echo {quote}{advised} ~ arm{quote}"], capture_output=True)
    assert main(["test", "design.art", "log.csv", f"{advised} ~ arm"]) == 0


def test_a_surveys_headers_and_answers_stay_names_and_levels():
    rng = random.Random(32)
    for _ in range(20):
        job, school, doctor = (f"{hostile_text(rng)}{place}" for place in range(3))
        tasks = {"chosen": [0, 1] * 6}
        for side in ("left", "right"):
            tasks[f"{job}_{side}"] = [doctor, "clerk", "clerk"] * 4
            tasks[f"{school}_{side}"] = ["college", "college", "none"] * 4
        design = art.conjoint_design(tasks, outcome="chosen", restrictions=[{job: doctor, school: "none"}])
        assert art.parse(str(design)) == design
        drawn = art.simulate(design, None, 200, rng=1)
        profiles = set(zip(drawn[f"{job}_left"], drawn[f"{school}_left"], strict=True))
        assert profiles == {(doctor, "college"), ("clerk", "college"), ("clerk", "none")}
        art.randomization_test("chosen ~ all_attributes()", tasks, design, target=job, n_resamples=9, rng=1)
