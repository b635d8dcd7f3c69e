"""If the rows come from an experiment file, is the given design the one that assigned them?"""

from collections.abc import Iterator

from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "same_design"


def check(study: Study) -> Iterator[Objection]:
    ran_under = study.log.table.origin.fingerprint
    if ran_under and ran_under != study.design.fingerprint:
        yield Objection(
            "These rows come from an experiment file that ran another design. The p-value holds only if "
            "the given design assigns in the same way. The file's own is Experiment(path).design."
        )
