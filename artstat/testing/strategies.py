"""Hypothesis strategies for the worlds that a design runs in, and for the logs that it makes there."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import stream
from artstat.errors import optional_module
from artstat.testing.null_response import NullResponse
from artstat.testing.simulator import DesignSimulator

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

# Hypothesis shrinks towards the first of each. Drifts and effects are several times the noise, so that a test
# which mistakes them for the target's effect goes wrong even in a short log.
_DRIFTS = (0.0, 6.0, -2.0)
_EFFECTS = (0.0, 3.0)
_MISSING_SHARES = (0.0, 0.3)
_LARGEST_SEED = 2**32


def hypothesis_strategies() -> Any:
    """Import `hypothesis.strategies`, or say how to install it."""
    return optional_module("hypothesis.strategies", "testing", "Searching for failures")


def null_responses(
    design: Design, *, target: Any = None, covariates: Any = None
) -> SearchStrategy[NullResponse]:
    """A strategy for responses in which `target` has no effect.

    They vary in shape, drift, missing outcomes and the effects of the other variables, and shrink towards
    fair coin flips. Outcomes stay in [0, 1] if the design needs that, and binary if it has pairs.

    Parameters
    ----------
    design
        The design that they must suit.
    target
        A variable, or a list. By default the declared targets, else all assignments.
    covariates
        As in `testing.assert_valid`.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a `testing.NullResponse`.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(art.testing.null_responses(art.example("ecmo")), lambda world: world.drift > 0).outcomes
    ('survived',)
    """
    graph = graph_of(design)
    targets = design.targets if target is None else graph.blueprint.checked_targets(target)
    simulator = DesignSimulator(graph, covariates)
    plain = simulator.plain_response(targets or list(graph.rules))
    return variations_of(plain, simulator.families())


def logs(design: Design, *, n: Any = None, covariates: Any = None) -> SearchStrategy[pd.DataFrame]:
    """A strategy for logs that `design` really makes, in worlds where any variable may have an effect.

    Parameters
    ----------
    design
        The design that assigns the rows.
    n, covariates
        As in `testing.assert_valid`.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It draws a DataFrame.

    Examples
    --------
    >>> from hypothesis import find
    >>> log = find(art.testing.logs(art.example("ecmo"), n=5), lambda log: True)
    >>> len(log), list(log.columns)
    (5, ['arm', 'survived'])
    """
    st = hypothesis_strategies()
    simulator = DesignSimulator(graph_of(design), covariates)

    def log(n: int, response: NullResponse, seed: int) -> pd.DataFrame:
        return simulator.one_log(response, n, stream(seed, "logs"))

    responses = variations_of(simulator.plain_response(), simulator.families())
    sizes = st.sampled_from(simulator.sizes(n))
    seeds = st.integers(0, _LARGEST_SEED)
    return st.builds(log, sizes, responses, seeds)


def variations_of(plain: NullResponse, families: tuple[str, ...]) -> SearchStrategy[NullResponse]:
    """Return a strategy that varies a response's family, drift, effect and share of missing outcomes."""
    st = hypothesis_strategies()
    effects = _EFFECTS if plain.depends_on else (0.0,)
    return st.builds(
        dataclasses.replace,
        st.just(plain),
        family=st.sampled_from(families),
        drift=st.sampled_from(_DRIFTS),
        effect=st.sampled_from(effects),
        missing=st.sampled_from(_MISSING_SHARES),
    )


def harshest_variation_of(plain: NullResponse) -> NullResponse:
    """Return the response with the most drift and the largest effect that `variations_of` would give it."""
    return dataclasses.replace(plain, drift=max(_DRIFTS), effect=max(_EFFECTS))
