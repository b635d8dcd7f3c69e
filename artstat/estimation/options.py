"""The options of `effects` and `means`, as one record."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """As the user gave them. The confidence, the correction and `anytime` have been checked."""

    are_means: bool
    target: Any = None
    reference: Any = None
    by: Any = None
    cluster: Any = None
    confidence: float = 0.95
    correction: str | None = None
    anytime: bool = False
    scale: Any = None
    per: Any = None
    better: Any = None
    margin: Any = None
    policies: Any = None
    weights: Any = None
