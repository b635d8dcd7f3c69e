"""Does the formula read a column that was made from a target? The copies would keep it as observed."""

from collections.abc import Iterator

from artstat.compiler.dependence import reads_only_the_past
from artstat.language.advice import as_name
from artstat.model_frame.model import Model
from artstat.study.derived_columns import recodings, weightings
from artstat.study.propensity_search import first_difference
from artstat.study.question import Question
from artstat.study.verdicts import Objection

NAME = "columns"


def check(question: Question, model: Model) -> Iterator[Objection]:
    for target in model.targets:
        yield from _recodings(question, target)
        yield from _weights(question, model, target)
    yield from _other_propensities(question, model)


def _recodings(question: Question, target: str) -> Iterator[Objection]:
    formula = question.formula
    outcomes = formula.columns(formula.response)
    for name in recodings(question.log, target, formula.aliases.values()):
        if name not in outcomes:
            yield Objection(
                f"{name!r} is a recoding of {target!r}, but the copies keep it as observed, so the "
                "result may be wrong. Leave it out, or compute it in the formula, as in "
                f"I({as_name(target)} == ...)."
            )


def _weights(question: Question, model: Model, target: str) -> Iterator[Objection]:
    rule = question.graph.rules[target]
    # Where the design reads this row, a covariate can rightly jump with the level.
    if not (rule.size and reads_only_the_past(rule)):
        return
    log = question.log
    held = [name for name in question.formula.sources if log.table.find(name) not in model.recomputed]
    for name in weightings(log, target, held):
        yield Objection(
            f"{name!r} seems to be computed from the probabilities of {target!r}, but the copies "
            "keep it as observed, so the result may be wrong. Leave weights out, or see propensity=."
        )


def _other_propensities(question: Question, model: Model) -> Iterator[Objection]:
    log = question.log
    for header, name in model.recomputed.items():
        row = first_difference(question.study.trace(name), log, header)
        if row is not None:
            yield Objection(
                f"{header!r} differs from the design's probability of {name!r}, as in {log.where(row)}. "
                "The statistic read the design's. Check the column and the design with audit."
            )
