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


@dataclass(frozen=True, repr=False, eq=False)
class Results(Reported):
    """What `multiple_tests` or `pairwise_tests` found."""

    tests: pd.DataFrame
    """A row for each test, as `tidy` gives it."""
    formula: str
    statistic_name: str
    alternative: str
    n_rows: int
    seed: int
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
        columns = ["level", "reference"] if "level" in tests else ["target"]
        names = [" vs ".join(row) for row in tests[columns].astype(str).to_numpy()]
        correction = CORRECTIONS.get(self.correction, "their")
        return plots.pvalues(names, tests["pvalue"], tests["adjusted_pvalue"], correction, ax)

    def _title(self) -> str:
        return "Adaptive randomization tests"

    def _sentences(self) -> list[str]:
        if self.fingerprint is None:  # a stored table that had been joined to another knows only its rows
            return []
        sentences = [
            f"Statistic: {self.statistic_name} for {self.formula}, on {self.n_rows:,} rows "
            f"(seed {self.seed})."
        ]
        if "pvalue_low" in self.tests:
            sentences.append(_STAGEWISE)
        assumption = "holds" if self.assumption2 else "fails; each test is still valid by itself"
        return [
            *sentences,
            f"Adjusted by {CORRECTIONS[self.correction]} correction.",
            f"Assumption 2 {assumption}.",
        ]
