"""A design as it was written, before it is compiled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from artstat.errors import DesignError, listing, suggestion
from artstat.language.expressions import Expr, walk
from artstat.language.source import Span, pointing
from artstat.language.variables import Variable
from artstat.stored import Stored


@dataclass(eq=False)
class Blueprint(Stored):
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
        return next((variable for variable in self.variables.values() if variable.kind == "Batch"), None)

    @property
    def hides_only_outcomes(self) -> bool:
        return self.batch is not None and self.batch.hides_outcomes

    @property
    def parameters(self) -> list[Expr]:
        return [expr for variable in self.variables.values() for expr in variable.parameters.values()]

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """Those of its custom policies."""
        return [expr.value.function for expr in walk(self.parameters) if expr.op == "custom"]

    @property
    def attributes(self) -> list[str]:
        """What all_attributes() stands for: the Paired variables that have several levels."""
        return [variable.name for variable in self.assigned if variable.paired and len(variable.levels) > 1]

    def profile_columns(self) -> dict[str, tuple[Variable, int]]:
        """`name_left` and `name_right` of each Paired variable, with the variable and the side."""
        paired = (variable for variable in self.variables.values() if variable.paired)
        return {column: (v, side) for v in paired for side, column in enumerate(v.columns)}

    def checked_targets(self, given: object, span: Span | None = None) -> tuple[str, ...]:
        """The assigned variables that `given` names."""
        names, assigned = target_names(given), [variable.name for variable in self.assigned]
        for name in names:
            if name not in assigned:
                message = (
                    f"The target {name!r} is not a variable that the design assigns "
                    f"({listing(assigned)}).{suggestion(name, assigned)}"
                )
                raise DesignError(pointing(message, span))
        return names

    def validate(self) -> None:
        """Check what no single declaration can check alone."""
        if not self.assigned:
            raise DesignError('The design assigns nothing. Add a line like arm ~ Categorical(["A", "B"]).')
        batch, profile_columns = self.batch, self.profile_columns()
        for variable in self.variables.values():
            if variable.kind == "Batch" and variable is not batch:
                raise DesignError(pointing("A design can have only one Batch. Merge them.", variable.span))
            if variable.name in profile_columns:
                owner = profile_columns[variable.name][0].name
                message = f"{variable.name!r} is already a column of the Paired {owner!r}. Rename one."
                raise DesignError(pointing(message, variable.span))
        self.checked_targets(self.targets, self.targets_span)


def target_names(given: object) -> tuple[str, ...]:
    """A name, a variable, or a list of either, as a tuple of names."""
    items = [given] if isinstance(given, str | Expr) or not hasattr(given, "__iter__") else given
    names = [item.value if isinstance(item, Expr) else item for item in items]  # type: ignore[attr-defined]
    if not all(isinstance(name, str) for name in names):
        raise DesignError(f'Targets are names of assigned variables, such as ["arm"]; got {given!r}.')
    return tuple(dict.fromkeys(names))
