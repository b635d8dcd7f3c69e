"""Draws the README's picture: `python docs/figures/overview.py`."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import artstat as art

log = art.example_data("bandit")
study = "signed_up ~ page", log, art.example("bandit")
figure = Figure((11, 2.5), layout="constrained")
shares, null, effects = figure.subplots(1, 3, width_ratios=[1.15, 1, 0.9])

by_wave = pd.crosstab(log["wave"], log["page"], normalize="index")
by_wave.plot.bar(ax=shares, stacked=True, width=1, rot=0, color=["#3b6fb0", "#e69f00", "#009e73"])
shares.legend(loc="upper right", ncols=3, fontsize="small", columnspacing=0.8, handlelength=1)
shares.set(
    title="The design adapts (simulated data)", ylabel="share of visitors", xlim=(-0.5, 14.5), ylim=(0, 1)
)

test = art.randomization_test(*study, rng=1)
test.plot(null).set(title=f"Replaying it gives p = {test.pvalue:.4g}", xlabel="statistic")
art.effects(*study).plot(effects).set(title="Which, and by how much", xlabel="effect, with 95% interval")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
