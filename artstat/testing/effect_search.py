"""Which worlds `assert_covers` tries, for one design and one estimand."""

from dataclasses import dataclass, replace
from typing import Any

from artstat.errors import ArtError, listing
from artstat.testing.covariate_population import CovariatePopulation
from artstat.testing.effect_response import (
    BINARY_FAMILIES,
    BOUNDED_FAMILIES,
    FAMILIES,
    MOST_DRIFT,
    MOST_EFFECT,
    EffectResponse,
)
from artstat.testing.estimand import Estimand
from artstat.testing.strategies import hypothesis_strategies

_CLUSTERING = 0.3
"""In clusters of 8, this triples the variance of a mean."""
_WAIT = 0.4
"""Long enough to bias an estimate that ignores it, while most rows are older than the wait."""
_NONNEGATIVE_FAMILIES = tuple(family for family in FAMILIES if family != "normal")


@dataclass(frozen=True)
class ResponseSearch:
    """The responses that the design can run on, and in which the estimand is the same at all times."""

    estimand: Estimand
    population: CovariatePopulation
    needs_bounds: bool
    """Whether the design needs outcomes from 0 to 1."""

    def harsh_responses(self) -> list[EffectResponse]:
        """Return one for each known kind of fault. In a single world, the faults could hide one another."""
        modifiers = self._modifiers()
        modifier = modifiers[0] if modifiers else None
        varying = EffectResponse(effect=MOST_EFFECT, varies_with=modifier, accrues=self._may_accrue)
        if self._is_odds_ratio:
            first = [replace(varying, effect=0.0, drift=MOST_DRIFT), replace(varying, uneven=True)]
            last = []
        else:
            first = [replace(varying, drift=MOST_DRIFT)]
            most_skewed = "proportion" if self.needs_bounds else "skewed"
            last = [replace(varying, family=most_skewed, uneven=True)]

        # Where a row waits by its own outcome, dropping it inflates two middling rates alike, which cancels.
        late_family = "binary" if self.population.graph.outcomes_read else "rare"
        return [
            *first,
            *self._responses_for_columns(),
            EffectResponse(late_family, effect=MOST_EFFECT, wait=_WAIT),
            EffectResponse(effect=MOST_EFFECT, clustering=_CLUSTERING, uneven=True),
            EffectResponse("rare"),
            *last,
        ]

    def strategy(self) -> Any:
        """Return a strategy that shrinks towards independent binary outcomes with no effect."""
        st = hypothesis_strategies()
        responses = st.builds(
            EffectResponse,
            family=st.sampled_from(self._families()),
            effect=st.sampled_from([0.0, MOST_EFFECT, MOST_EFFECT / 4]),
            varies_with=st.sampled_from([None, *self._modifiers()]),
            drift=st.sampled_from([0.0, MOST_DRIFT, -MOST_DRIFT]),
            clustering=st.sampled_from([0.0, _CLUSTERING]),
            uneven=st.booleans(),
            wait=st.sampled_from([0.0, _WAIT]),
            accrues=st.booleans() if self._may_accrue else st.just(False),
        )
        return responses.filter(self._has_one_truth)

    def refuse_unsuited(self, response: Any) -> None:
        """Refuse a user's response, if it is not one of these."""
        if not isinstance(response, EffectResponse):
            raise ArtError(
                f"response must be a testing.EffectResponse, whose effects are known; got {response!r:.80}."
            )
        for reason, families in self._limits().items():
            if response.family not in families:
                raise ArtError(
                    f"{reason}, so the family must be one of {listing(self._families())}; "
                    f"got {response.family!r}."
                )
        if response.accrues and self.estimand.per is None:
            raise ArtError(
                "An outcome accrues for each unit of a denominator. Give per=, or leave accrues out."
            )
        if response.accrues and self.needs_bounds:
            raise ArtError(
                "The design needs outcomes from 0 to 1, and one that accrues can be more. Leave accrues out."
            )
        if not self._has_one_truth(response):
            raise ArtError(
                "With both an effect and drift, the true odds ratio depends on the weights over time. "
                "Set the response's effect or its drift to 0."
            )

    @property
    def _is_odds_ratio(self) -> bool:
        return self.estimand.scale == "odds_ratio"

    @property
    def _may_accrue(self) -> bool:
        return self.estimand.per is not None and not self.needs_bounds

    def _has_one_truth(self, response: EffectResponse) -> bool:
        """An odds ratio of averaged rates is nearer 1 than the odds ratio that holds at every time."""
        return not (self._is_odds_ratio and response.effect and response.drift)

    def _limits(self) -> dict[str, tuple[str, ...]]:
        """Return the families that the design and the scale allow, by the reason."""
        limits: dict[str, tuple[str, ...]] = {}
        if self.needs_bounds:
            limits["The design needs outcomes from 0 to 1"] = BOUNDED_FAMILIES
        if self._is_odds_ratio:
            limits["An odds ratio needs outcomes of 0 or 1"] = BINARY_FAMILIES
        elif self.estimand.scale != "difference":
            limits[f"A {self.estimand.scale} needs outcomes that are never negative"] = _NONNEGATIVE_FAMILIES
        return limits

    def _families(self) -> list[str]:
        limits = self._limits().values()
        return [family for family in FAMILIES if all(family in allowed for allowed in limits)]

    def _modifiers(self) -> list[str]:
        """Return the covariates, beginning with those that the target's probabilities follow.

        Weights go wrong where effects vary with one of those.
        """
        target = self.estimand.target
        reads = self.population.graph.rules[target.name].reads
        followed = {*target.strata, *(read.name for read in reads)}
        return sorted(self.population.covariates, key=lambda name: name not in followed)

    def _responses_for_columns(self) -> list[EffectResponse]:
        """Return a world for each of `per`, `weights` and `policies`, where the first one won't do.

        A column of the population is most easily misused where the effect varies with it.
        """
        estimand = self.estimand
        covariates = self.population.covariates
        responses = []
        if estimand.per is not None:
            # A steady outcome that doesn't accrue leaves most of the variance to its denominator.
            family = "binary" if self._is_odds_ratio else "proportion"
            modifier = estimand.per if estimand.per in covariates else None
            responses.append(EffectResponse(family, effect=MOST_EFFECT, varies_with=modifier))
        for column in [estimand.weights, *estimand.policy_columns[:1]]:
            if column in covariates:
                responses.append(EffectResponse(effect=MOST_EFFECT, varies_with=column))
        return responses
