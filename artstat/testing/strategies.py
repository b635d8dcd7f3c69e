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
    """Responses in which `target` has no effect: by default the declared targets, else all assignments.

    They vary in shape, drift, missing outcomes and the effects of the other variables, and shrink towards
    fair coin flips. Outcomes stay in [0, 1] if the design needs that, and binary if it has pairs.
    """
    graph = graph_of(design)
    targets = design.targets if target is None else graph.blueprint.checked_targets(target)
    laboratory = Laboratory(graph, covariates)
    return responses_like(laboratory, laboratory.plain_response(targets or list(graph.rules)))


def logs(design: Design, *, n: Any = None, covariates: Any = None) -> SearchStrategy[pd.DataFrame]:
    """Logs that `design` really makes, in worlds where any variable may have an effect.

    `n` is a number of rows, or the least and the most. Covariates that aren't given are made up.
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
