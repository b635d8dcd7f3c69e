"""Hypothesis strategies for the worlds that a design runs in, and for the logs that it makes there."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.engine.streams import stream
from artstat.errors import optional_module
from artstat.testing.worlds import Laboratory, NullResponse

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

DRIFTS, EFFECTS, MISSING = (0.0, 6.0, -2.0), (0.0, 3.0), (0.0, 0.3)


def hypothesis_strategies() -> Any:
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
    laboratory = Laboratory(graph, covariates)
    return responses_like(laboratory, laboratory.plain_response(targets or list(graph.rules)))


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
    st, laboratory = hypothesis_strategies(), Laboratory(graph_of(design), covariates)

    def log(n: int, response: NullResponse, seed: int) -> pd.DataFrame:
        return laboratory.run(response, n, 1, stream(seed, "logs")).frame(0)

    responses = responses_like(laboratory, laboratory.plain_response())
    return st.builds(log, st.sampled_from(laboratory.sizes(n)), responses, st.integers(0, 2**32))


def responses_like(laboratory: Laboratory, plain: NullResponse) -> SearchStrategy[NullResponse]:
    st = hypothesis_strategies()
    return st.builds(
        dataclasses.replace,
        st.just(plain),
        family=st.sampled_from(laboratory.families()),
        drift=st.sampled_from(DRIFTS),
        effect=st.sampled_from(EFFECTS if plain.depends_on else EFFECTS[:1]),
        missing=st.sampled_from(MISSING),
    )
