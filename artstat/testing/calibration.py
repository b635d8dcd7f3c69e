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
from artstat.testing.procedure import Procedure
from artstat.testing.worlds import Laboratory


def calibrate(
    design: Design,
    formula: str,
    response: Any,
    n: int,
    *,
    target: Any = None,
    statistic: Any = "f",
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
    return simulated(
        Procedure(test, formula, design, target, statistic),
        Laboratory(graph_of(design), covariates),
        response,
        whole_number(n, "n"),
        whole_number(n_experiments, "n_experiments"),
        whole_number(n_resamples, "n_resamples"),
        fraction(false_alarm, "false_alarm"),
        seed_of(rng),
    )


def simulated(
    procedure: Procedure,
    laboratory: Laboratory,
    response: Any,
    n: int,
    experiments: int,
    n_resamples: int,
    false_alarm: float,
    seed: int,
) -> Calibration:
    rng = stream(seed, "calibrate")
    simulation = laboratory.run(response, n, experiments, rng)
    seeds = rng.integers(2**53, size=experiments).tolist()
    answers = [procedure.answer(simulation.frame(i), n_resamples, own) for i, own in enumerate(seeds)]
    pvalues, without_ties, _ = np.array(answers).T
    untied = pvalues - rng.random(experiments) * (pvalues - without_ties)
    return Calibration(pvalues, None if np.isnan(untied).any() else untied, false_alarm, seed)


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
        """Exact bounds on each sorted uniform value, with the false alarms shared equally among them."""
        from scipy.special import betaincinv

        count = len(self.pvalues)
        ranks = np.arange(1, count + 1)
        low = betaincinv(ranks, count + 1 - ranks, self.false_alarm / (2 * count))
        return low, 1 - low[::-1]

    def _fault(self) -> str | None:
        (low, high), count = self._band(), len(self.pvalues)
        curves = [("", self.pvalues), ("with ties broken at random, ", self.untied_pvalues)]
        for prefix, values in curves:
            if values is not None and (gaps := low - (ordered := np.sort(values))).max() > 0:
                alpha = ordered[gaps.argmax()]
                share = (ordered <= alpha).mean()
                return f"too small: {prefix}p ≤ {alpha:.3g} in {share:.1%} of {count:,} experiments"
        if (
            self.untied_pvalues is not None
            and (gaps := (ordered := np.sort(self.untied_pvalues)) - high).max() > 0
        ):
            alpha = ordered[gaps.argmax()]
            return (
                f"too large: with ties broken at random, p < {alpha:.3g} in only "
                f"{(ordered < alpha).mean():.1%} of {count:,} experiments"
            )
        return None

    def tidy(self) -> pd.DataFrame:
        rate, count = (self.pvalues <= 0.05).mean(), len(self.pvalues)
        found = {"rejected": rate, "se": np.sqrt(rate * (1 - rate) / count), "n_experiments": count}
        return self._row("ok rejected se n_experiments false_alarm seed", **found)

    def _title(self) -> str:
        return f"Calibration on {len(self.pvalues):,} experiments: {'passed' if self.ok else 'FAILED'}"

    def _sentences(self) -> list[str]:
        fault, row = self._fault(), self.tidy().iloc[0]
        return [
            "The p-values stay inside the band." if fault is None else f"The p-values are {fault}.",
            f"At the 5% level the test rejects {row.rejected:.1%} of the time (standard error {row.se:.1%}).",
            f"A right test fails this check at most {100 * self.false_alarm:.2g}% of the time.",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-values' distribution function and its simultaneous band. Returns the matplotlib Axes."""
        ax, (low, high) = plots.axes(ax), self._band()
        shares = np.arange(1, len(low) + 1) / len(low)
        label = f"{100 * (1 - self.false_alarm):g}% simultaneous band"
        ax.fill_betweenx(shares, low, high, color=plots.MAIN, alpha=0.35, linewidth=0, label=label)
        curves = [
            (self.pvalues, plots.ACCENT, "p-values"),
            (self.untied_pvalues, "black", "ties broken at random"),
        ]
        for values, colour, name in curves:
            if values is not None:
                ax.step(
                    [0, *np.sort(values), 1], [0, *shares, 1], where="post", color=colour, lw=1, label=name
                )
        ax.set(xlabel="α", ylabel="share of experiments with p ≤ α", xlim=(0, 1), ylim=(0, 1.01))
        ax.legend(frameon=False, loc="lower right")
        return ax
