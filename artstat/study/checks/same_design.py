"""If the rows come from an experiment file, is the given design the one that assigned them?"""

from collections.abc import Iterator

import numpy as np

from artstat.data.log import PROPENSITY_SUFFIX
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "same_design"

_TOLERANCE = 0.01  # as in the audit; the file's design may have estimated what the given one computes


def check(study: Study) -> Iterator[Objection]:
    if _ran_another(study):
        yield Objection(
            "These rows come from an experiment file that ran another design. The p-value holds only if "
            "the given design assigns in the same way. The file's own is Experiment(path).design."
        )


def other_propensity(study: Study, name: str) -> str | None:
    """If the file's own probabilities show that its design didn't assign this variable in the same way."""
    log = study.log
    rule = study.graph.rules[name]
    column = name + PROPENSITY_SUFFIX
    is_comparable = rule.size and rule.without_noise and not rule.variable.as_observed
    if not (_ran_another(study) and is_comparable and log.table.find(column)):
        return None
    trace = study.trace(name)
    codes = log.assigned(name)[trace.rows]
    given = trace.parameters[codes, np.arange(len(codes)), 0]
    logged = log.numbers(column)[trace.rows]
    differs = np.abs(given - logged) > _TOLERANCE
    if not differs.any():
        return None
    place = int(differs.argmax())
    where = log.where(trace.rows[place])
    return (
        f"These rows come from an experiment file that ran another design. In {where} it drew {name!r} "
        f"with probability {logged[place]:.3g}, where the given design has {given[place]:.3g}. "
        "Use the file's own, which is Experiment(path).design."
    )


def _ran_another(study: Study) -> bool:
    ran_under = study.log.table.origin.fingerprint
    return bool(ran_under) and ran_under != study.design.fingerprint
