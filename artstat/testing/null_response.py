"""Made-up outcomes on which the target has no effect."""

import functools
import math
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from artstat.engine.responding import Response
from artstat.errors import ArtError, DataError, fraction, listing, number
from artstat.stored import Stored

FAMILIES = ("binary", "normal", "tied", "skewed", "heavy")

_ROWS_NEVER_MISSING = 2  # so that even the shortest log has two outcomes to compare
_TIED_VALUES = (0.1, 0.2, 0.7)  # tenths, whose sums differ in the last bit with their order
_TIED_CUTS = (-0.5, 0.5)  # they part a standard normal into 31%, 38% and 31%
_LARGEST_LOG = 30  # of a skewed outcome, which keeps it finite however far its location moves
_LARGEST_LOG_TIME = 3  # so that follow-up is from a twentieth of the typical time to twenty times it
_SQUEEZE_SCALE = 10  # wide beside the noise, so that an outcome squeezed into [0, 1] keeps a long tail
_GOLDEN_ANGLE = 2.4
"""Steps of this many radians keep neighbours, such as 0 and 1 or "A" and "B", far apart."""


@dataclass(frozen=True, repr=False)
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
    times, events
        Those of them that are follow-up times, which are positive, and those that are 0 or 1 in any family.
    typical_time
        The size of a follow-up time, in the unit of the design's Time.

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
    times: tuple[str, ...] = field(default=(), repr=False)
    events: tuple[str, ...] = field(default=(), repr=False)
    typical_time: float = field(default=1.0, repr=False)

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ArtError(f"family must be one of {listing(FAMILIES)}; got {self.family!r}.")
        if self.missing != 0:
            fraction(self.missing, "missing")
        number(self.typical_time, "typical_time", 0, math.inf)
        for name in (*self.times, *self.events):
            if name not in self.outcomes:
                raise ArtError(f"times and events must be among the outcomes, and {name!r} isn't. Add it.")

    def __repr__(self) -> str:
        """The code that makes it. What concerns follow-up is left out if there is none."""
        shown = [option.name for option in fields(self) if option.repr or self.times or self.events]
        return f"NullResponse({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __call__(self, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return self._draw(rows, rng, n=int(rows["t"].max()) + 1)

    def start(self, n: int, experiments: int) -> Response:
        """Called by a simulation, so that the drift spans its `n` rows."""
        return functools.partial(self._draw, n=n)

    def _draw(self, rows: pd.DataFrame, rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        location = self._location(rows, n)
        may_be_missing = rows["t"].to_numpy() >= _ROWS_NEVER_MISSING
        drawn = {}
        for name in self.outcomes:
            is_missing = (rng.random(len(rows)) < self.missing) & may_be_missing
            drawn[name] = self._draw_outcome(name, location, rng)
            if is_missing.any():
                drawn[name] = np.where(is_missing, np.nan, drawn[name])
        return drawn

    def _draw_outcome(self, name: str, location: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if name in self.events:  # logical, since 1s alone could be the censored rows of the coding 1/2
            return location + rng.standard_normal(len(location)) > 0
        values = self._draw_around(location, rng)
        if name in self.times:
            return self.typical_time * np.exp(values.clip(-_LARGEST_LOG_TIME, _LARGEST_LOG_TIME))
        return values

    def _location(self, rows: pd.DataFrame, n: int) -> np.ndarray:
        """Return each row's location: a drift that is 0 in the middle of the log, and the effects."""
        progress = rows["t"].to_numpy() / max(n - 1, 1)
        location = self.drift * (progress - 0.5)
        if not self.effect:
            return location
        for name in self.depends_on:
            if name not in rows:
                raise DataError(f"depends_on names {name!r}, but the rows have {listing(rows.columns)}.")
            location = location + self.effect * _effect_scores(rows[name])
        return location

    def _draw_around(self, location: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.family == "heavy":
            latent = location + rng.standard_cauchy(len(location))
        else:
            latent = location + rng.standard_normal(len(location))

        if self.family == "binary":
            return (latent > 0).astype(float)
        if self.family == "tied":
            return np.array(_TIED_VALUES)[np.digitize(latent, _TIED_CUTS)]
        if self.family == "skewed":
            lognormal = np.exp(latent.clip(max=_LARGEST_LOG))
            if self.bounded:
                return lognormal / (lognormal + _SQUEEZE_SCALE)
            return lognormal
        if self.bounded:
            return 0.5 + np.arctan(latent / _SQUEEZE_SCALE) / np.pi
        return latent


def _effect_scores(values: pd.Series) -> np.ndarray:
    """Return for each value a number from -1 to 1, which doesn't depend on what other rows are present."""
    is_numeric = values.dtype.kind in "biuf"
    if is_numeric:
        numbers = np.nan_to_num(values.to_numpy(dtype=float))
    else:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        character_sums = [sum(map(ord, str(value))) for value in distinct]
        numbers = np.array(character_sums)[codes]
    return np.cos(_GOLDEN_ANGLE * numbers)
