"""How a test's p-values are distributed over simulated experiments in which the null holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.display import plots
from artstat.display.result import Reported
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import fraction, whole_number
from artstat.inference.randomization import randomization_test
from artstat.testing.simulator import DesignSimulator
from artstat.testing.user_analyses import UserTest

_SEED_LIMIT = 2**53  # a double holds every smaller whole number exactly
_REPORTED_LEVEL = 0.05  # the customary one; the check itself covers all levels


def calibrate(
    design: Design,
    formula: str,
    response: Any,
    n: int,
    *,
    target: Any = None,
    statistic: Any = "auto",
    covariates: Any = None,
    test: Callable[..., Any] = randomization_test,
    n_experiments: int = 1000,
    n_resamples: int = 99,
    false_alarm: float = 0.01,
    rng: Seed = None,
) -> Calibration:
    """Simulate experiments, test each, and compare the p-values with the uniform distribution.

    Parameters
    ----------
    design, formula, target, statistic, covariates, test, n_resamples
        As in `testing.assert_valid`.
    response
        One in which the target has no effect, such as a `testing.NullResponse`.
    n, n_experiments
        The rows in each experiment, and how many are simulated.
    false_alarm
        The most that a right test can fail, as a probability.
    rng
        A seed or a NumPy Generator. By default a seed is drawn, and reported.

    Returns
    -------
    testing.Calibration
        It has `.ok` and `.pvalues`. `.plot()` draws their distribution inside a simultaneous band.

    Examples
    --------
    >>> design, world = art.example("big_stick"), art.testing.NullResponse("normal", drift=3)
    >>> art.testing.calibrate(design, "y ~ arm", world, 20, n_experiments=30, false_alarm=1e-4, rng=1).ok
    True
    """
    return simulate_calibration(
        UserTest(test, formula, design, target, statistic),
        DesignSimulator(graph_of(design), covariates),
        response,
        n=whole_number(n, "n"),
        n_experiments=whole_number(n_experiments, "n_experiments"),
        n_resamples=whole_number(n_resamples, "n_resamples"),
        false_alarm=fraction(false_alarm, "false_alarm"),
        seed=seed_of(rng),
    )


def simulate_calibration(
    test: UserTest,
    simulator: DesignSimulator,
    response: Any,
    *,
    n: int,
    n_experiments: int,
    n_resamples: int,
    false_alarm: float,
    seed: int,
) -> Calibration:
    """Do the work of `calibrate`, with arguments that have been checked."""
    rng = stream(seed, "calibrate")
    simulation = simulator.run(response, n, n_experiments, rng)
    test_seeds = rng.integers(_SEED_LIMIT, size=n_experiments).tolist()
    pvalues = np.empty(n_experiments)
    without_ties = np.empty(n_experiments)
    for experiment, test_seed in enumerate(test_seeds):
        found = test.pvalue_range(simulation.frame(experiment), n_resamples, test_seed)
        pvalues[experiment] = found.pvalue
        without_ties[experiment] = found.without_ties

    if np.isnan(without_ties).any():
        return Calibration(pvalues, None, false_alarm, seed)
    untied_pvalues = pvalues - rng.random(n_experiments) * (pvalues - without_ties)
    return Calibration(pvalues, untied_pvalues, false_alarm, seed)


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Reported):
    """What `testing.calibrate` found. Its parameters are its attributes.

    Parameters
    ----------
    pvalues
        Each experiment's p-value.
    untied_pvalues
        With ties broken at random, which makes a right test's exactly uniform. None for a two-sided test, or
        one that gives only a p-value: it is then checked for validity alone.
    false_alarm
        A right test leaves the band at most this often.
    seed
        The seed of the simulation.

    Examples
    --------
    >>> design, world = art.example("big_stick"), art.testing.NullResponse()
    >>> found = art.testing.calibrate(design, "y ~ arm", world, 20, test=lambda *_, **__: 0.01)
    >>> found.ok, found.pvalues[:3].tolist()
    (False, [0.01, 0.01, 0.01])
    """

    pvalues: np.ndarray
    untied_pvalues: np.ndarray | None
    false_alarm: float
    seed: int

    _derived = ("ok",)

    @property
    def notes(self) -> list[str]:
        """Always empty."""
        return []

    @property
    def ok(self) -> bool:
        """Whether the p-values' distribution stays inside the simultaneous band."""
        return self._fault() is None

    def _band(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper bounds on the sorted p-values, were they uniform.

        The k-th smallest of m uniforms is Beta(k, m + 1 - k). The 2m bounds share the false alarms equally.
        """
        from scipy.special import betaincinv

        count = len(self.pvalues)
        ranks = np.arange(1, count + 1)
        low = betaincinv(ranks, count + 1 - ranks, self.false_alarm / (2 * count))
        high = 1 - low[::-1]
        return low, high

    def _fault(self) -> str | None:
        """Return the end of a sentence that begins "The p-values are", if they leave the band."""
        low, high = self._band()
        excess = _describe_below_band(self.pvalues, low)
        if excess is not None:
            return f"too small: {excess}"

        # Ties make a right test's p-values too large, so only the untied ones are held to the upper bounds.
        if self.untied_pvalues is None:
            return None
        excess = _describe_below_band(self.untied_pvalues, low)
        if excess is not None:
            return f"too small: with ties broken at random, {excess}"
        shortfall = _describe_above_band(self.untied_pvalues, high)
        if shortfall is not None:
            return f"too large: with ties broken at random, {shortfall}"
        return None

    def tidy(self) -> pd.DataFrame:
        count = len(self.pvalues)
        rejected = (self.pvalues <= _REPORTED_LEVEL).mean()
        se = np.sqrt(rejected * (1 - rejected) / count)
        return self._row(
            "ok rejected se n_experiments false_alarm seed", rejected=rejected, se=se, n_experiments=count
        )

    def _title(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        return f"Calibration on {len(self.pvalues):,} experiments: {verdict}"

    def _sentences(self) -> list[str]:
        fault = self._fault()
        row = self.tidy().iloc[0]
        return [
            "The p-values stay inside the band." if fault is None else f"The p-values are {fault}.",
            f"At the {_REPORTED_LEVEL:.0%} level the test rejects {row.rejected:.1%} of the time (standard "
            f"error {row.se:.1%}).",
            f"A right test fails this check at most {100 * self.false_alarm:.2g}% of the time.",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-values' distribution function and its simultaneous band. Returns the matplotlib Axes."""
        ax = plots.axes(ax)
        low, high = self._band()
        shares = np.arange(1, len(low) + 1) / len(low)
        band_label = f"{100 * (1 - self.false_alarm):g}% simultaneous band"
        ax.fill_betweenx(shares, low, high, color=plots.MAIN, alpha=0.35, linewidth=0, label=band_label)

        def draw_distribution(pvalues: np.ndarray, colour: str, label: str) -> None:
            ax.step([0, *np.sort(pvalues), 1], [0, *shares, 1], where="post", color=colour, lw=1, label=label)

        draw_distribution(self.pvalues, plots.ACCENT, "p-values")
        if self.untied_pvalues is not None:
            draw_distribution(self.untied_pvalues, "black", "ties broken at random")
        ax.set(xlabel="α", ylabel="share of experiments with p ≤ α", xlim=(0, 1), ylim=(0, 1.01))
        ax.legend(frameon=False, loc="lower right")
        return ax


def _describe_below_band(pvalues: np.ndarray, low: np.ndarray) -> str | None:
    """Say where the sorted p-values fall furthest below their lower bounds, if they do anywhere."""
    ordered = np.sort(pvalues)
    gaps = low - ordered
    if not gaps.max() > 0:
        return None
    alpha = ordered[gaps.argmax()]
    share = (ordered <= alpha).mean()
    return f"p ≤ {alpha:.3g} in {share:.1%} of {len(pvalues):,} experiments"


def _describe_above_band(pvalues: np.ndarray, high: np.ndarray) -> str | None:
    """Say where the sorted p-values rise furthest above their upper bounds, if they do anywhere."""
    ordered = np.sort(pvalues)
    gaps = ordered - high
    if not gaps.max() > 0:
        return None
    alpha = ordered[gaps.argmax()]
    share = (ordered < alpha).mean()
    return f"p < {alpha:.3g} in only {share:.1%} of {len(pvalues):,} experiments"
