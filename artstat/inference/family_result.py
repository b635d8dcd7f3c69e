"""The result of several tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display import plots
from artstat.display.result import Reported
from artstat.inference.corrections import CORRECTIONS

_STAGEWISE = (
    "Stagewise: the table's statistic is the stages' combined z. Ties are broken at random, and 95% of seeds "
    "would give a p from pvalue_low to pvalue_high."
)
_WIDER_NULL = (
    "Where a row has other_outcomes, the design reads those, and its null is of no effect on them too. So a "
    "small p there doesn't show an effect on the row's own outcome. For that, leave out method= and stages=."
)


@dataclass(frozen=True, repr=False, eq=False)
class Results(Reported):
    """What `multiple_tests` or `pairwise_tests` found."""

    tests: pd.DataFrame
    """A row for each test, as `tidy` gives it. One that an earlier release stored has no `outcome`."""
    formula: str
    """Several have "; " between them."""
    statistic_name: str
    alternative: str
    n_rows: int
    seed: int
    """That of every test. Given as `rng=`, it repeats the table."""
    fingerprint: str
    correction: str
    assumption2: bool
    """Whether no assigned variable reads another."""
    notes: list[str]
    overruled: Sequence[str] = field(default=(), kw_only=True)

    _tabular = True

    @property
    def method(self) -> str | None:
        """That of the tests, or several with "or" between. None in a result that artstat 0.2.0 stored."""
        if "method" not in self.tests:
            return None
        return " or ".join(self.tests["method"].unique())

    def tidy(self) -> pd.DataFrame:
        return self.tests.reset_index(drop=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw each raw and adjusted p-value. Returns the matplotlib Axes."""
        tests = self.tests
        correction = CORRECTIONS.get(self.correction, "their")
        return plots.pvalues(self._labels(), tests["pvalue"], tests["adjusted_pvalue"], correction, ax)

    def _labels(self) -> list[str]:
        """Each test's name in a plot, with its outcome wherever that isn't the same for all."""
        cells = self.tests.astype(str)
        labels = cells["target"]
        if "level" in cells:
            pairs = cells["level"] + " vs " + cells["reference"]
            labels = labels + ": " + pairs if labels.nunique() > 1 else pairs

        if "other_outcomes" in cells:
            others = cells["other_outcomes"]
            outcomes = cells["outcome"].where(others == "", cells["outcome"] + " or " + others)
            labels = outcomes + ", " + labels
        elif "outcome" in cells and cells["outcome"].nunique() > 1:
            labels = cells["outcome"] + ", " + labels
        return labels.tolist()

    def _title(self) -> str:
        return "Adaptive randomization tests"

    def _sentences(self) -> list[str]:
        if self.fingerprint is None:  # a stored table that had been joined to another knows only its rows
            return []
        sentences = [
            f"Statistic: {self.statistic_name} for {self.formula}, on {self.n_rows:,} rows "
            f"(seed {self.seed})."
        ]
        if "other_outcomes" in self.tests:
            sentences.append(_WIDER_NULL)
        if "pvalue_low" in self.tests:
            sentences.append(_STAGEWISE)
        assumption = "holds" if self.assumption2 else "fails; each test is still valid by itself"
        return [
            *sentences,
            f"Adjusted by {CORRECTIONS[self.correction]} correction.",
            f"Assumption 2 {assumption}.",
        ]
