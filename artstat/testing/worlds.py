"""Made-up outcomes and covariates in which a design can be run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.log import declared_batch_starts
from artstat.data.table import read_table
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.simulation import Response, Simulation
from artstat.engine.streams import stream
from artstat.errors import ArtError, DataError, fraction, listing, whole_number
from artstat.language.blueprint import Blueprint
from artstat.stored import Stored

FAMILIES = ("binary", "normal", "tied", "skewed", "heavy")
_GOLDEN_ANGLE = 2.4
"""Steps of this many radians keep neighbours, such as 0 and 1 or "A" and "B", far apart."""


@dataclass(frozen=True)
class NullResponse(Stored):
    """A response that depends on nothing but time and the columns in `depends_on`.

    Parameters
    ----------
    family
        "binary", "normal", "tied" (three values), "skewed" (lognormal) or "heavy" (Cauchy).
    drift
        How far the outcome's location climbs from the first row to the last, in noise scales.
    effect
        The size, in the same units, of the effect of each column in `depends_on`.
    missing
        The share of outcomes that are missing. The first two rows always have theirs.
    bounded
        Whether outcomes are squeezed into [0, 1], as a Beta posterior or an urn needs.
    depends_on
        Covariates and assigned columns that affect the outcome.
    outcomes
        The outcomes' names. Each is drawn separately.

    Examples
    --------
    >>> log = art.simulate(art.example("big_stick"), art.testing.NullResponse("tied"), 100, rng=1)
    >>> sorted(set(log["y"]))
    [0.1, 0.2, 0.7]
    """

    family: str = "binary"
    drift: float = 0.0
    effect: float = 0.0
    missing: float = 0.0
    bounded: bool = False
    depends_on: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ("y",)

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ArtError(f"family must be one of {listing(FAMILIES)}; got {self.family!r}.")
        if self.missing != 0:
            fraction(self.missing, "missing")

    def __call__(self, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return self._draw(rows, rng, int(rows["t"].max()) + 1)

    def start(self, n: int, experiments: int) -> Response:
        """Called by a simulation, so that the drift spans its `n` rows."""
        return lambda rows, rng: self._draw(rows, rng, n)

    def _draw(self, rows: pd.DataFrame, rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        t = rows["t"].to_numpy()
        location = self.drift * (t / max(n - 1, 1) - 0.5)
        for name in self.depends_on if self.effect else ():
            if name not in rows:
                raise DataError(f"depends_on names {name!r}, but the rows have {listing(rows.columns)}.")
            location = location + self.effect * _scores(rows[name])
        drawn = {}
        for name in self.outcomes:
            absent = (rng.random(len(t)) < self.missing) & (t >= 2)
            drawn[name] = np.where(absent, np.nan, self._around(location, rng))
        return drawn

    def _around(self, location: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_cauchy if self.family == "heavy" else rng.standard_normal
        latent = location + noise(len(location))
        if self.family == "binary":
            return (latent > 0).astype(float)
        if self.family == "tied":  # tenths, whose sums differ in the last bit with their order
            return np.array([0.1, 0.2, 0.7])[np.digitize(latent, [-0.5, 0.5])]
        if self.family == "skewed":
            values = np.exp(latent.clip(max=30))
            return values / (values + 10) if self.bounded else values
        return 0.5 + np.arctan(latent / 10) / np.pi if self.bounded else latent


def _scores(values: pd.Series) -> np.ndarray:
    """A number from -1 to 1 that depends on the value alone, not on which other rows are present."""
    if values.dtype.kind in "biuf":
        numbers = np.nan_to_num(values.to_numpy(dtype=float))
    else:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        numbers = np.array([sum(map(ord, str(value))) for value in distinct])[codes]
    return np.cos(_GOLDEN_ANGLE * numbers)


def as_frame(table: Any) -> pd.DataFrame:
    return read_table(table).frame.reset_index(drop=True)


def made_up_values(graph: Graph, covariate: str) -> list[Any]:
    """The texts that the design compares a covariate with, and one more; with none, three numbers."""
    texts = sorted(graph.compared_text.get(covariate, ()))
    return [*texts, "other"] if texts else [1, 2, 3]


def outcome_names(blueprint: Blueprint) -> tuple[str, ...]:
    """A simulation of a design that declares no outcome has one named y."""
    return tuple(outcome.name for outcome in blueprint.outcomes) or ("y",)


class Laboratory:
    """Runs a design at any size. It makes up the covariates and batches that it isn't given."""

    def __init__(self, graph: Graph, covariates: Any = None) -> None:
        self.graph, self.blueprint = graph, graph.blueprint
        self.draw_given = covariates if callable(covariates) else None
        self.given = None if covariates is None or callable(covariates) else as_frame(covariates)

    def sizes(self, n: Any, usual: int = 40) -> list[int]:
        """The numbers of rows to try, from a user's `n`: one size, a range, or None."""
        if n is None:
            low, high = 2, max(2, self._largest(usual))
            if self.blueprint.n and any(v.fills_batch and v.settings for v in self.blueprint.assigned):
                low = high  # such a Quota has no law for a log that stops early
        else:
            ends = list(n) if isinstance(n, tuple | list) and len(n) == 2 else [n, n]
            low, high = (whole_number(end, "n (a size, or the least and the most)", 2) for end in ends)
            if low > high:
                raise ArtError(f"n must give the least size first; got {n!r}.")
        spaced = np.geomspace(low, high, 10).round().astype(int).tolist()
        return sorted({*spaced, *range(low, min(high, 8) + 1)})

    def _largest(self, usual: int) -> int:
        settings = self.blueprint.batch.settings if self.blueprint.batch else {}
        size = self.blueprint.n or sum(settings.get("sizes", ())) or max(usual, 4 * settings.get("size", 0))
        return size if self.given is None else min(size, len(self.given))

    def run(self, response: Any, n: int, experiments: int, rng: np.random.Generator) -> Simulation:
        return Simulation(self.graph, response, n, self.covariates(n, rng), experiments, rng)

    def plain_response(self, targets: Any = ()) -> NullResponse:
        """Binary outcomes, in which everything but `targets` may be given an effect."""
        variables = self.blueprint.variables.values()
        causes = [v for v in variables if v.kind not in ("Outcome", "Batch") and v.name not in targets]
        return NullResponse(
            bounded=self.needs_bounds(self.sizes(None)[-1]),
            depends_on=tuple(column for variable in causes for column in variable.columns),
            outcomes=outcome_names(self.blueprint),
        )

    def families(self) -> tuple[str, ...]:
        """A choice between two profiles can only be binary."""
        return FAMILIES[:1] if any(v.paired for v in self.blueprint.assigned) else FAMILIES

    def needs_bounds(self, n: int) -> bool:
        """Whether wild outcomes leave the design with no distribution to draw from."""
        if not self.graph.outcomes_read:
            return False

        def wild(rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
            return {v.name: rng.choice([-1e6, 1e6], len(rows)) for v in self.blueprint.outcomes}

        try:
            self.run(wild, n, 8, stream(0, "bounds"))
        except UndefinedDraw:
            return True
        return False

    def covariates(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        given = self.given if self.draw_given is None else as_frame(self.draw_given(n, rng))
        if given is not None and len(given) < n:
            raise DataError(f"covariates has {len(given):,} rows, but n is {n:,}. Give at least n rows.")
        frame = pd.DataFrame(index=range(n)) if given is None else given.iloc[:n].copy()
        table = read_table(frame.copy())
        for name, variable in self.blueprint.variables.items():
            column = variable.settings.get("visible_from", name)
            if table.find(column) is not None:
                continue
            if any(name in v.cluster for v in self.blueprint.assigned) and variable.kind == "Covariate":
                frame[name] = np.maximum(np.arange(n) // 2 - rng.integers(2, size=n), 0)
            elif variable.kind == "Covariate":
                frame[name] = rng.choice(made_up_values(self.graph, name), n)
            elif variable.kind == "Batch" and not self._has_own_batches(n):
                frame[name] = np.arange(n) * min(3, (n + 1) // 2) // n
            elif "visible_from" in variable.settings:
                frame[column] = np.arange(n) + rng.geometric(0.4, n)
        for variable in (v for v in self.blueprint.assigned if set(v.cluster) <= set(frame) and v.cluster):
            for name in (name for name in variable.strata if name in frame and table.find(name) is None):
                frame[name] = frame.groupby(list(variable.cluster))[name].transform("first")
        return frame

    def _has_own_batches(self, n: int) -> bool:
        """A log that ends within its first batch would never adapt, so it is given shorter batches."""
        batch = self.blueprint.batch
        assert batch is not None
        try:
            return batch.is_sized and len(declared_batch_starts(batch, n, self.blueprint.n or n)) > 1
        except DataError:
            return False
