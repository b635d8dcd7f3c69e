"""Seeds, and the independent random streams that come from them."""

import secrets

import numpy as np

from artstat.errors import whole_number

Seed = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None

R_INTEGER_BITS = 31  # R's integers have 32 bits, and one is the sign
_FLOAT_BITS = 53  # a double holds every whole number of so many bits exactly


def seed_of(rng: Seed) -> int:
    """The number that fixes a run. With no `rng` it is drawn, and fits an R integer, so R can reuse it."""
    if rng is None:
        return secrets.randbits(R_INTEGER_BITS)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**R_INTEGER_BITS - 1))
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**_FLOAT_BITS))
    return whole_number(rng, "rng (a seed, or a NumPy Generator)", 0)


def stream(seed: int, purpose: str, *position: int) -> np.random.Generator:
    """A random stream that depends on nothing but its arguments.

    `purpose` keeps a test's copies apart from a simulation with the same seed, and both apart from
    the user's own `default_rng(seed)`.
    """
    purpose_number = int.from_bytes(purpose.encode(), "big")
    sequence = np.random.SeedSequence(seed, spawn_key=(purpose_number, *position))
    return np.random.Generator(np.random.PCG64(sequence))
