"""A design as it was written, before it is compiled."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from artstat.errors import DesignError, listing, suggestion
from artstat.language.expressions import USER_CODE, Expr, walk
from artstat.language.slips import report_slip
from artstat.language.source import Span, error_at
from artstat.language.text import composed
from artstat.language.variables import Variable
from artstat.stored import Stored


class ProfileColumn(NamedTuple):
    """One of the two columns of a Paired variable. `side` is 0 for the left profile, and 1 for the right."""

    variable: Variable
    side: int


@dataclass(eq=False)
class Blueprint(Stored):
    """The declarations (`name ~ ...`), definitions (`name = ...`), targets and planned size of a design."""

    variables: dict[str, Variable] = field(default_factory=dict)
    definitions: dict[str, Expr] = field(default_factory=dict)
    targets: tuple[str, ...] = ()
    n: int | None = None
    targets_span: Span | None = None

    @property
    def assigned(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.assigned]

    @property
    def outcomes(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.kind == "Outcome"]

    @property
    def batch(self) -> Variable | None:
        for variable in self.variables.values():
            if variable.kind == "Batch":
                return variable
        return None

    @property
    def time(self) -> Variable | None:
        for variable in self.variables.values():
            if variable.kind == "Time":
                return variable
        return None

    def wait_for(self, outcome: Variable) -> float | str | None:
        """How long after entry an outcome is known: a number, the name of a column, or None for at once.

        One that only says how long another took can't be known any sooner than that.
        """
        if outcome.settings:
            return outcome.settings.get("after")
        is_a_wait = any(other.settings.get("after") == outcome.name for other in self.outcomes)
        return outcome.name if is_a_wait else None

    @property
    def wait_columns(self) -> list[str]:
        """The columns that say how long an outcome took. A follow-up time is one."""
        waits = [self.wait_for(outcome) for outcome in self.outcomes]
        return list(dict.fromkeys(wait for wait in waits if isinstance(wait, str)))

    @property
    def follow_ups(self) -> frozenset[str]:
        """The outcomes that are times to an event: each is known when it has passed."""
        return frozenset(outcome.name for outcome in self.outcomes if self.wait_for(outcome) == outcome.name)

    @property
    def hides_only_outcomes(self) -> bool:
        """Whether it has batches within which rows see each other's assignments and covariates."""
        batch = self.batch
        return batch is not None and batch.hides_outcomes

    @property
    def parameters(self) -> list[Expr]:
        """The parameters of all its variables, in the order of declaration."""
        parameters: list[Expr] = []
        for variable in self.variables.values():
            parameters.extend(variable.parameters.values())
        return parameters

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The functions of its custom policies, and the makers of its learners."""
        return [expr.value.function for expr in walk(self.parameters) if expr.op in USER_CODE]

    @property
    def pairs(self) -> list[str]:
        """The names of the Paired variables. A design that has any is a conjoint."""
        return [variable.name for variable in self.assigned if variable.paired]

    @property
    def attributes(self) -> list[str]:
        """What all_attributes() stands for: the Paired variables that have several levels."""
        return [variable.name for variable in self.assigned if variable.paired and len(variable.levels) > 1]

    @property
    def grouping(self) -> set[str]:
        """The names in any within= or cluster=, whether of a variable or of a summary."""
        names: set[str] = set()
        for variable in self.assigned:
            names.update(variable.strata, variable.cluster)
        for expr in walk(self.parameters):
            if expr.op.startswith("past.") and "within" in expr.keywords:
                names.update(part.value for part in walk([expr.keywords["within"]]) if part.op == "name")
        return names

    def profile_columns(self) -> dict[str, ProfileColumn]:
        """Return the columns `name_left` and `name_right` of each Paired variable."""
        columns = {}
        for variable in self.variables.values():
            if variable.paired:
                for side, name in enumerate(variable.columns):
                    columns[name] = ProfileColumn(variable, side)
        return columns

    def checked_targets(self, given: object, span: Span | None = None) -> tuple[str, ...]:
        """Return the names in `given`, each of which must be an assigned variable's."""
        names = target_names(given)
        assigned = [variable.name for variable in self.assigned]
        for name in names:
            if name not in assigned:
                message = (
                    f"The target {name!r} is not a variable that the design assigns "
                    f"({listing(assigned)}).{suggestion(name, assigned)}"
                )
                raise error_at(message, span)
        return names

    def validate(self) -> None:
        """Check what no single declaration can check alone."""
        if not self.assigned:
            raise DesignError('The design assigns nothing. Add a line like arm ~ Categorical(["A", "B"]).')
        first_batch = self.batch
        profile_columns = self.profile_columns()
        for variable in self.variables.values():
            if variable.kind == "Batch" and variable is not first_batch:
                raise error_at("A design can have only one Batch. Merge them.", variable.span)
            if variable.kind == "Time" and variable is not self.time:
                raise error_at("A design can have only one Time: when each row was assigned.", variable.span)
            if "after" in variable.settings:
                self._check_wait(variable)
            if variable.name in profile_columns:
                owner = profile_columns[variable.name].variable.name
                message = f"{variable.name!r} is already a column of the Paired {owner!r}. Rename one."
                raise error_at(message, variable.span)
            _report_level_in_two_forms(variable)
        self.checked_targets(self.targets, self.targets_span)

    def _check_wait(self, outcome: Variable) -> None:
        if self.time is None:
            message = (
                "after= counts from each row's entry, so declare when that was, as in entered ~ Time(). For "
                "a wait in rows, use delay=."
            )
            raise error_at(message, outcome.span)
        wait = self.variables.get(outcome.settings["after"])
        if wait is not None and wait.kind not in ("Outcome", "Covariate"):
            message = f"after= needs a length of time, and {wait.name!r} is a {wait.kind}."
            raise error_at(message, outcome.span)


def _report_level_in_two_forms(variable: Variable) -> None:
    counts = Counter(map(composed, variable.levels))
    for level, count in counts.items():
        if count > 1:
            message = (
                f"The level {level!r} of {variable.name!r} is listed in two Unicode forms. List it once."
            )
            report_slip(message, DesignError)


def target_names(given: Any) -> tuple[str, ...]:
    """Return a name, a variable, or a list of either, as a tuple of distinct names."""
    is_single = isinstance(given, str | Expr) or not hasattr(given, "__iter__")
    targets = [given] if is_single else given
    names = []
    for target in targets:
        name = target.value if isinstance(target, Expr) else target
        if not isinstance(name, str):
            raise DesignError(f'Targets are names of assigned variables, such as ["arm"]; got {given!r}.')
        names.append(name)
    return tuple(dict.fromkeys(names))
