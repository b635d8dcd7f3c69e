"""Do the assignments fit the design's probabilities? This is the quick form of the audit."""

from collections.abc import Iterator

from artstat.model_frame.model import Model
from artstat.study.question import Question
from artstat.study.quick_fit.misfit import FALSE_ALARMS
from artstat.study.quick_fit.rows import FEWEST_ROWS
from artstat.study.subsets import outcomes_of
from artstat.study.verdicts import Objection

NAME = "fit"


def check(question: Question, model: Model) -> Iterator[Objection]:
    log = question.log
    if log.n_rows < FEWEST_ROWS:
        return
    outcomes = outcomes_of(question.formula, log)
    level = FALSE_ALARMS / len(question.graph.rules)  # Bonferroni's bound, over the assigned variables
    for name in question.laws_used(model.targets):
        if not question.graph.rules[name].has_row_laws:
            continue
        misfit = question.study.misfit(name, outcomes)
        if misfit is not None and misfit.pvalue < level:
            yield Objection(
                f"The log doesn't seem to fit the design, so the result may be wrong. For {name!r}, "
                f"{misfit.finding}. Run audit on it."
            )
