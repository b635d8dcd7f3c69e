"""A learner as it is declared: the rule that runs its objects."""

from dataclasses import dataclass
from typing import Any

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.summaries import summary_of_feeds
from artstat.compiler.values import Axis, Lowered
from artstat.engine.laws.categorical import ByWeights
from artstat.engine.summaries.custom import column_for_user_code
from artstat.errors import DesignError
from artstat.language.expressions import Expr, ref
from artstat.language.learner import Learner, learner
from artstat.language.variables import Variable

_WHERE_IT_STANDS = (
    "A learner stands alone, as the weights of a Categorical with no cluster=: "
    'Categorical("arm", ["A", "B"], weights=learner(...)). Put any floor or quota inside its choose().'
)


@dataclass(frozen=True, eq=False)
class LearnerCall:
    """A learner in a design. Its node's operands are the batch's end, and then its `current` columns."""

    learner: Learner
    variable: Variable
    summary: Summary
    """Its one feed has the row's number, and then the `shown` columns."""
    shown: dict[str, Axis | None]
    """The columns that `update` gets, each with the levels that it is coded by."""
    reads_assignments: bool
    """Whether another assigned variable is among its `current` columns."""


class LearnerLaw(ByWeights, of=learner):
    """An object's own draws are unlogged noise: a level that it chooses has the weight 1."""

    compiles = False
    countable = False

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        _check_declaration(lowering, variable)
        policy: Learner = variable.parameters["weights"].value
        now = Context()
        earlier = Context(earlier=True)
        build = lowering.build

        current = [column_for_user_code(lowering, ref(name), now) for name in policy.current]
        names = dict.fromkeys([*policy.current, variable.name, *policy.outcomes])
        shown = {name: lowering.levels(ref(name), now) for name in names}
        columns = [column_for_user_code(lowering, ref(name), earlier) for name in names]
        summary = summary_of_feeds(lowering, "learner", [Feed((build.node("t"), *columns))], 0)

        assigned = {other.name for other in lowering.shared.blueprint.assigned}
        reads_assignments = any(column.reads & assigned for column in current)
        call = LearnerCall(policy, variable, summary, shown, reads_assignments)
        return (build.node("learner", build.node("batch_end"), *current, value=call, width=variable.size),)

    @property
    def call(self) -> LearnerCall:
        return self.parameters[0].value

    @property
    def allows_anything(self) -> bool:
        """Only its observed law can show a row to be impossible."""
        return True

    @property
    def why_no_density(self) -> str:
        return 'it is a learner, which can only be run. Replay all its levels, or use method="stagewise"'


def _check_declaration(lowering: Lowering, variable: Variable) -> None:
    if variable.kind != "Categorical" or variable.cluster:
        raise DesignError(_WHERE_IT_STANDS)
    if lowering.shared.blueprint.hides_only_outcomes:
        raise DesignError(
            "A learner chooses for a whole batch at once, so hides=\"outcomes\" can't show it the batch's "
            "earlier rows. Leave that out: its choose() knows what it chose for them."
        )


def _refuse_inside_expression(lowering: Lowering, expr: Expr, context: Any) -> Lowered:
    """`LearnerLaw` never lowers the call itself, so the compiler meets it only where it is misplaced."""
    raise DesignError(_WHERE_IT_STANDS)


SUMMARIES["learner"] = _refuse_inside_expression
