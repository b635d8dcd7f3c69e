"""The tests that an interval inverts: one for each constant effect."""

import math
from dataclasses import replace

import numpy as np

from artstat.compiler.graph import compile_graph
from artstat.compiler.lowering import Shift
from artstat.compiler.plan import Plan
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.learners.observed import as_observed, observations_in
from artstat.errors import AssumptionError, DataError, DesignError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.search import EffectVerdict
from artstat.inference.null import Null
from artstat.model_frame.model import Model
from artstat.study.question import Question
from artstat.study.subsets import among

_USUAL_TESTS = 35
"""The effects that are tried first around least squares. They share the cost of loading compiled code."""
_OTHER_WAYS = "Use `effects` for an interval, or randomization_test(levels=...) for an exact test."


class ShiftTests:
    """The tests of "`level` adds this much to the outcome, compared with `reference`"."""

    def __init__(self, hypothesis: Hypothesis) -> None:
        """The hypothesis compares two levels of one target: `level`, and then `reference`."""
        assert hypothesis.levels is not None
        options = replace(hypothesis.options, repeats=_USUAL_TESTS, shifts=True)
        self.hypothesis = replace(hypothesis, options=options)
        self.codes = hypothesis.levels
        self.variable = hypothesis.question.graph.blueprint.variables[hypothesis.targets[0]]
        self.level = self.variable.levels[self.codes[0]]
        self.reference = self.variable.levels[self.codes[1]]

        outcome = _shifted_column(hypothesis.question)
        model = self.hypothesis.model()
        self._refuse_unshiftable(model, outcome)
        self.scheme = self.hypothesis.scheme(self._plan(outcome), model)
        self.treated = hypothesis.question.log.assigned(self.variable.name) == self.codes[0]

    @property
    def method(self) -> str:
        return self.hypothesis.options.method_of(self.scheme.plan)

    def null(self, effect: float) -> Null:
        return self.scheme.shifted(effect, self.treated).chosen().null()

    def verdict(self, effect: float) -> EffectVerdict:
        try:
            null = self.null(effect)
        except UndefinedDraw as error:
            return EffectVerdict(math.nan, math.nan, math.nan, fault=str(error))
        upper, lower = null.tails()
        pvalue = null.pvalue(self.hypothesis.options.alternative)
        return EffectVerdict(pvalue, upper - lower, null.effective_sample_size, null.exact)

    def _refuse_unshiftable(self, model: Model, outcome: str) -> None:
        if self.variable.paired or model.parts > 1:
            raise DataError(f"With paired profiles there is no exact interval. {_OTHER_WAYS}")
        graph = self.hypothesis.question.graph
        blueprint = graph.blueprint
        if any(blueprint.wait_for(blueprint.variables[name]) == outcome for name in graph.outcomes_read):
            raise DesignError(
                f"{outcome!r} says when the design sees an outcome, so under an effect on it each copy would "
                f"see other rows. For survival, put Surv() or rmst() on the left of ~. {_OTHER_WAYS}"
            )
        distinct_outcomes = np.unique(model.y[~np.isnan(model.y)])
        if len(distinct_outcomes) <= 2:
            raise DataError(
                f"The outcome {outcome!r} is binary, and a constant shift of a binary outcome makes no "
                f"sense: it would give values that can't occur. {_OTHER_WAYS}"
            )

    def _plan(self, outcome: str) -> Plan:
        """If the design reads the outcome, it reads it as shifted by each copy's own assignment."""
        hypothesis = self.hypothesis
        graph = hypothesis.question.graph
        plan = hypothesis.plan()  # what any test would refuse is refused in the usual words
        if outcome not in graph.outcomes_read:
            return plan

        target = self.variable.name
        shifted_graph = compile_graph(graph.blueprint, Shift(outcome, target, self.level))
        shifted_graph = as_observed(shifted_graph, observations_in(graph))
        try:
            return hypothesis.options.plan(shifted_graph, hypothesis.targets, self.codes)
        except AssumptionError:
            raise AssumptionError(
                f"Another assigned variable adapts to {outcome!r}, which under a nonzero effect depends "
                f"on earlier {target}. That breaks Assumption 1 for an interval. "
                'Use method="stagewise", or "weighted".'
            ) from None


def _shifted_column(question: Question) -> str:
    """The outcome's column. It must be the formula's whole left side, and no subset may read it."""
    formula = question.formula
    outcome = formula.aliases.get(formula.response)
    if outcome is None:
        raise DataError(
            "An interval shifts the outcome that the design reads, so the left of ~ must be a plain column."
        )
    if question.subset is not None and among(question.subset, [outcome]):
        raise DataError(
            f"{question.subset} reads {outcome!r}, which an effect would shift, so each copy would have "
            "other rows. Use a condition on what was known before each assignment."
        )
    return outcome
