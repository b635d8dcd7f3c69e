"""Seeds, and the independent random streams that come from them."""

import secrets

import numpy as np

from artstat.errors import whole_number

Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None


def seed_of(rng: Seed) -> int:
    """The number that fixes a run. A drawn one fits an R integer, so it can be reused anywhere."""
    if rng is None:
        return secrets.randbits(31)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31 - 1))
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    return whole_number(rng, "rng (a seed, or a NumPy Generator)", 0)


def stream(seed: int, purpose: str, *position: int) -> np.random.Generator:
    """A stream that depends on nothing but its arguments.

    `purpose` keeps a test's copies apart from a simulation with the same seed, and both apart from
    the user's own `default_rng(seed)`.
    """
    key = (int.from_bytes(purpose.encode(), "big"), *position)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
