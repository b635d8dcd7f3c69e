"""Each recipe of docs/internals.md works as written, in a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RECIPE = re.compile(r"^```py\n# (\S+)\n# In (\S+): (.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

USE = """
import itertools, math
import numpy as np, pytest
from scipy import stats
import artstat as art
from artstat.compiler.design import graph_of
from artstat.compiler.plan import replay_plan
from artstat.data.matching import read_log
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.setting import make_setting

# Each statistical check here fails by chance once in 10,000 at most.
design = art.parse("y ~ Outcome()\\nwait ~ Exponential(2 + past.last(y))")
assert art.parse(str(design)) == design and art.Exponential
log = art.simulate(design, lambda rows, rng: 0 * rows.wait + 2, 300, rng=0)
assert stats.kstest(log.wait[1:], stats.expon(scale=1 / 4).cdf).pvalue > 1e-4
assert art.audit(log, design, alpha=1e-4, n_resamples=9999, rng=0).ok
assert not art.audit(log.assign(wait=2 * log.wait), design, rng=0).ok
echoed = art.simulate(design, lambda rows, rng: rows.wait, 300, rng=0)
assert art.randomization_test("y ~ wait", echoed, design, n_resamples=99).pvalue == 0.01
trial = art.Experiment("trial.db", design)
wait = trial.assign("first")["wait"]
assert trial.data().wait_propensity[0] == pytest.approx(stats.expon(scale=1 / 2).pdf(wait))

design = art.parse("y ~ Outcome()\\narm ~ Categorical([0, 1], past.product(y, by=arm))")
log = {"y": [2, 3, 5, 1], "arm": [0, 0, 1, 0]}
law = {}
for arms in itertools.product([0, 1], repeat=4):
    weights, law[arms] = [1, 1], 1
    for arm, y in zip(arms, log["y"]):
        law[arms] *= weights[arm] / sum(weights)
        weights[arm] *= y
expected = sum(p for arms, p in law.items() if sum(y for a, y in zip(arms, log["y"]) if a == 0) >= 6)
result = art.randomization_test("y ~ arm", log, design, statistic="first_total")
assert result.pvalue == pytest.approx(expected)
plan = replay_plan(graph_of(design), ["arm"])
loop = RowLoopSampler.of(plan, make_setting(plan, read_log(log, plan.graph.blueprint)))
counts = np.bincount(loop.draw(20_000, np.random.default_rng(0)).values["arm"] @ [8, 4, 2, 1])
assert stats.chisquare(counts, 20_000 * np.array(list(law.values()))).pvalue > 1e-4 and art.past.product

share = art.Share("A", 0.4, 0.3, 0.5, ["Few rows."])
assert " ".join(str(share).split()) == "A level's share Note: Few rows. level estimate low high A 0.4 0.3 0.5"
assert share.to_dict()["tidy"] == [{"level": "A", "estimate": 0.4, "low": 0.3, "high": 0.5}]
assert share.plot().lines[0].get_xdata().tolist() == [0.4] and "<td>A</td>" in share._repr_html_()
"""


@pytest.mark.slow
def test_the_recipes(tmp_path):
    shutil.copytree(ROOT / "artstat", tmp_path / "artstat")
    recipes = RECIPE.findall((ROOT / "docs" / "internals.md").read_text(encoding="utf-8"))
    assert len(recipes) == 4
    for new_file, registry, line, code in recipes:
        assert not (tmp_path / new_file).exists()
        (tmp_path / new_file).write_text(code, encoding="utf-8")
        with open(tmp_path / registry, "a", encoding="utf-8") as file:
            print(line, file=file)
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
