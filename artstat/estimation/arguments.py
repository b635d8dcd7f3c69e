"""What `effects` and `means` are asked, checked once: which targets, references and terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from artstat.compiler.values import level_key, level_position
from artstat.conjoint.choices import refuse_unless_choice
from artstat.data.spellings import folded
from artstat.engine.interchangeable import unknown_readers
from artstat.errors import ArtError, DataError, DesignError, listing
from artstat.model_frame.columns import FormulaColumns, with_sides
from artstat.model_frame.model import Model
from artstat.study.question import Question
from artstat.study.subsets import outcomes_of


def targets_of(question: Question, given: Any, by: list[str]) -> tuple[str, ...]:
    """By default, every assigned variable in the formula that has levels; in a conjoint, every attribute."""
    variables = question.graph.blueprint.variables
    present = tuple(name for name in question.assigned_in_formula() if len(variables[name].levels) > 1)
    attributes = tuple(name for name in present if variables[name].paired and name not in by)
    targets = (attributes or present) if given is None and present else question.targets(given)
    continuous = [name for name in targets if not variables[name].levels]
    if continuous:
        raise DesignError(
            f"{continuous[0]!r} is continuous, so it has no levels to compare. Use randomization_test."
        )
    return targets


def references_of(compared: dict[str, list[Any]], given: Any, are_policies: bool) -> dict[str, int]:
    """Each target's, by its place among what is `compared`. One level serves every target that has it."""
    targets = list(compared)
    if are_policies and len(compared[targets[0]]) < 2:
        raise ArtError("An effect needs two policies. Add one to compare with, or use means for one's value.")
    if given is None:
        given = {}
    elif not isinstance(given, Mapping):
        owners = [name for name in targets if level_key(given) in map(level_key, compared[name])]
        given = dict.fromkeys(owners or targets[:1], given)
    strangers = [name for name in given if name not in targets]
    if strangers:
        raise ArtError(f"reference names {strangers[0]!r}, but the targets are {listing(targets)}.")

    references = dict.fromkeys(targets, 0)
    for name, reference in given.items():
        if are_policies and level_key(reference) not in map(level_key, compared[name]):
            raise ArtError(
                f"The reference must be one of the policies, {listing(compared[name])}; got "
                f"{reference!r:.80}. To compare with a level, add it to the policies."
            )
        references[name] = level_position(reference, tuple(compared[name]), name)
    return references


def model_of(question: Question, target: str, marginal: bool) -> Model:
    """A `marginal` mean isn't adjusted for other assigned variables: it averages over them as they fell."""
    formula = question.formula
    weights = question.propensity_like([target], formula.sources)
    if weights:
        raise DataError(
            f"{listing(weights)} holds propensities, which the estimate allows for itself. Leave it out."
        )
    refuse_later(question, target, formula.columns(*formula.factors), "adjusting for it")
    if question.subset is not None:
        refuse_later(question, target, list(question.subset.columns), "taking a subset by it")
    if marginal:
        question = _without_other_assignments(question, target)
    model = question.model([target])
    model.refuse_labels_for_rows()
    model.refuse_many_columns(by_distinct_rows=False)
    _refuse_other_quantities(question, model)
    if model.survival is not None:
        _refuse_unsuited_survival(question, model, marginal)
    refuse_unless_choice(question, model)
    return model


def _without_other_assignments(question: Question, target: str) -> Question:
    formula = question.formula
    graph = question.graph
    others = {*graph.rules, *graph.blueprint.profile_columns(), *FormulaColumns(formula, question.log).pairs}
    others -= {target, *graph.rules[target].variable.columns}
    terms = tuple(term for term in formula.terms if others.isdisjoint(formula.columns(*term)))
    return replace(question, formula=replace(formula, terms=terms))


def _refuse_other_quantities(question: Question, model: Model) -> None:
    """A formula that asks for anything but the mean outcome at each level."""
    formula = question.formula
    (target,) = model.targets
    is_paired = question.graph.rules[target].variable.paired
    if model.scored and model.survival is None:
        raise DataError(
            f"{formula.readable(formula.response)} gives scores that rest on the other rows' outcomes, so "
            "their means are no estimates. Use pairwise_tests, or an outcome that each row gives by itself, "
            "such as I(y >= 3)."
        )
    if model.derived_factors:
        term = formula.readable(model.derived_factors[0])
        raise DataError(
            f"Estimates are for the levels of {target!r} itself, so the term {term} would be ignored. Write "
            "the plain name."
        )
    if is_paired and model.parts == 1:
        raise DataError(
            f"Estimates for a pair count both its profiles. Write {target!r}, not one side of it."
        )
    if model.parts > 1 and not is_paired:
        raise DesignError(
            f"With paired profiles, estimates are for Paired attributes, which {target!r} is not. To compare "
            "the attributes' effects among its levels, name it in by=."
        )


def _refuse_unsuited_survival(question: Question, model: Model, are_means: bool) -> None:
    assert model.survival is not None
    formula = question.formula
    if model.parts > 1:
        raise DesignError("Survival times of paired profiles have no estimates. Use randomization_test.")
    if model.survival.horizon is not None:
        return
    if are_means:
        raise DataError(
            f"{formula.readable(formula.response)} has no mean, since survival beyond the last follow-up is "
            "unknown. For mean survival up to a horizon, write rmst(time, event, horizon) on the left."
        )
    if not model.is_plain:
        raise DataError(
            f"With an interaction, {model.targets[0]!r} has no single hazard ratio. Write its terms with +, "
            "and for a ratio in each group, name that column in by=."
        )


def refuse_unless_known_before(question: Question, target: str, option: str, names: list[str]) -> None:
    """For the columns in weights= or policies=."""
    for name in names:
        question.log.table.require(name, f"named in {option}=")
    own = {folded(name) for name in (target, *question.graph.rules[target].variable.columns)}
    for name in names:
        if folded(name) in own or question.propensity_like([target], [name]):
            raise DataError(
                f"{name!r}, in {option}=, follows from each row's own level of {target!r}, so the estimates "
                "would be wrong. They allow for the probabilities themselves. Give a column that was known "
                "before the assignment."
            )
    refuse_later(question, target, names, f"using it in {option}=")


def refuse_later(question: Question, target: str, names: list[str], use: str) -> None:
    """What comes after a row's assignment may carry part of its effect. A profile is shown all at once."""
    graph = question.graph
    later = set(outcomes_of(question.formula, question.log))
    unknown = unknown_readers(graph, question.log, target)
    for name, rule in graph.rules.items():
        are_shown_together = rule.variable.paired and graph.rules[target].variable.paired
        causes = later if are_shown_together else {target, *later}
        if name in unknown or any(read.name in causes for read in graph.parents(name)):
            later.update([name, *rule.variable.columns])

    later.update(name for rule in graph.rules.values() for name in rule.columns_after_assignment)
    later = set(map(folded, later))
    for name in names:
        if not later.isdisjoint(map(folded, [name, *with_sides([name], question.log)])):
            verb = "may come" if name in unknown else "comes"
            raise DataError(
                f"{name!r} {verb} after the assignment of {target!r}, so {use} would bias the estimates. "
                "Leave it out."
            )
