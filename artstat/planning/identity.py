"""How a checkpoint knows a scenario again."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.engine.responding import ResponseModel
from artstat.engine.samplers.plain import Draws
from artstat.inference.job import score
from artstat.inference.randomization import Test
from artstat.inference.sequential.look_points import ROWS
from artstat.planning.scenario import Scenario
from artstat.statistics.base import described
from artstat.system.settings import one_thread

_STATISTICS_IN_IDENTITY = 3
"""A checkpoint knows the statistic by its observed values in this many experiments."""


def identity_of(scenario: Scenario) -> dict[str, Any]:
    """Return all that fixes the result, as JSON can hold it.

    Checkpoints store this, and resume only if it is unchanged. So its keys and formats must stay as they
    are, and a new key must be None for a call that an earlier artstat could take. A function is known by
    what it does in the first group of experiments.
    """
    first_group = _digest_first_group(scenario)
    options = scenario.test_options
    response = scenario.response
    identity: dict[str, Any] = {
        "formula": scenario.formula,
        "design": scenario.design.fingerprint,
        "n": scenario.n,
        "target": first_group.targets,
        "levels": first_group.levels,
        "statistic": described(options.statistic),
        "alpha": scenario.alpha,
        "n_experiments": scenario.n_experiments,
        "n_resamples": options.copies,
        "alternative": options.alternative,
        "method": options.method,
    }
    if options.stages is not None:
        identity["stages"] = np.array(options.stages).tolist()
    return identity | {
        "subset": None if scenario.subset is None else first_group.subsets_hash,
        **_of_looks(scenario, first_group.spent),
        **_of_levels(scenario),
        "keep_pvalues": scenario.keep_pvalues,
        "seed": scenario.seed,
        "response": repr(response) if isinstance(response, ResponseModel) else "a function",
        "simulated data (from the response, covariates or a custom policy)": first_group.logs_hash,
        "statistic's values": first_group.statistics,
    }


def _of_looks(scenario: Scenario, spent: tuple[float, ...]) -> dict[str, Any]:
    looks = scenario.looks
    if looks is None:
        return dict.fromkeys(["looks", "clock", "spending", "futility"])
    return {
        "looks": list(looks.at),
        "clock": None if looks.clock == ROWS else looks.clock,
        "spending": [float(f"{error:.10g}") for error in spent],
        "futility": list(looks.futility) or None,
    }


def _of_levels(scenario: Scenario) -> dict[str, Any]:
    asked = scenario.level_question
    if asked is None:
        return dict.fromkeys(["by_level", "better"])
    return {
        "by_level": bool(asked.options.by_level) or None,
        "better": asked.better,
        "reference": str(asked.levels[asked.reference]),
        "scale": asked.metric.scale.name,
    }


@dataclass(frozen=True)
class _GroupDigest:
    """What a group of experiments looks like. Numbers are rounded, so that their last bits don't matter."""

    targets: list[str]
    levels: list[int] | None
    logs_hash: str
    subsets_hash: str
    statistics: list[str]
    spent: tuple[float, ...]
    """The error spent by each look. For looks by time, that depends on the first entry."""


def _digest_first_group(scenario: Scenario) -> _GroupDigest:
    logs_hash = hashlib.sha256()
    subsets_hash = hashlib.sha256()
    statistics: list[str] = []
    with one_thread():
        for hypothesis in scenario.hypotheses(scenario.simulate(0), 0):
            test = Test.of(hypothesis)
            question = hypothesis.question
            logs_hash.update(question.log.table.frame.to_csv(float_format="%.7g").encode())
            if question.subset is not None:
                subsets_hash.update(question.subset.rows.tobytes())
            if len(statistics) < _STATISTICS_IN_IDENTITY:
                statistics.append(_observed_statistic_text(test))
    looks = scenario.looks
    if looks is not None and question.log.clock is not None:
        looks = looks.on_clock(question.log.clock)
    return _GroupDigest(
        targets=list(hypothesis.targets),
        levels=None if hypothesis.levels is None else list(hypothesis.levels),
        logs_hash=logs_hash.hexdigest(),
        subsets_hash=subsets_hash.hexdigest(),
        statistics=statistics,
        spent=() if looks is None else looks.spent,
    )


def _observed_statistic_text(test: Test) -> str:
    """Return the statistic of the observed assignment as text. A combined statistic has several values."""
    log = test.hypothesis.question.log
    as_one_copy = Draws({name: log.assigned(name)[None] for name in test.hypothesis.targets})
    values = score(test.scheme.scorer, as_one_copy)[0].ravel()
    return " ".join(f"{value:.6g}" for value in values)
