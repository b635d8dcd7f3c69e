"""Could the design have made this log at all?

A miscoded outcome, or a cluster in two strata, is often why it couldn't. Where it could, the first is left to
the check of fit, and the second is a caution.
"""

from collections.abc import Iterator

from artstat.data.restrictions import group_name, stray_members
from artstat.engine.impossible import impossible_rows, why_impossible
from artstat.errors import KEEP_ALL_ROWS
from artstat.study.checks.fit import miscoded_outcome
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "possible"


def check(study: Study) -> Iterator[Objection]:
    impossible = impossible_rows(study.graph, study.log)
    split_cluster = _cluster_in_two_strata(study)
    if not impossible:
        if split_cluster:
            yield Objection(split_cluster)
        return

    earliest = min(impossible, key=lambda name: impossible[name][0])
    miscoding = miscoded_outcome(study, earliest)
    if miscoding:
        yield Objection(miscoding, refuses=True)
        return
    why = why_impossible(study.log, int(impossible[earliest][0]), study.graph.rules[earliest])
    message = (
        f"This log is impossible under the design: {why}. Check that the design is the one that ran, "
        "that the rows are in order (see order_by), and that none were removed. "
        f"{split_cluster or KEEP_ALL_ROWS}"
    )
    yield Objection(message, refuses=True)


def _cluster_in_two_strata(study: Study) -> str | None:
    log = study.log
    for variable in study.graph.blueprint.assigned:
        rows, advice = stray_members(log, variable)
        if len(rows):
            cluster = group_name(log, variable.cluster, rows[0])
            return f"The cluster {cluster} is in two strata, as {log.where(rows[0])} shows. {advice}."
    return None
