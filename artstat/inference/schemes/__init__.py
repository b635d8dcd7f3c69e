"""Ways to find a statistic's null distribution. `METHODS` has those that `method=` can name."""

from artstat.inference.schemes.base import Scheme
from artstat.inference.schemes.sampled import Sampled, Weighted
from artstat.inference.schemes.stagewise import Stagewise

METHODS: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (Sampled, Weighted, Stagewise)}
