"""Each assigned variable's compiled distribution, given what it reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from artstat.compiler.lowering import Compilation, Context, Lowering, Read
from artstat.compiler.nodes import Node, ordered
from artstat.compiler.noise import integrate_noise, replace_quadrature, warn_of_coin_per_level
from artstat.compiler.successes import counted_columns
from artstat.data.log import Log
from artstat.data.runs import InRuns
from artstat.errors import DesignError, suggestion
from artstat.language import work_limit
from artstat.language.expressions import ref
from artstat.language.source import Span, located
from artstat.language.variables import Variable

LAWS: dict[str, type[Rule]] = {}
"""The subclass of `Rule` for each value of `Variable.law`. The files of engine/laws add themselves."""


@dataclass(frozen=True, eq=False)
class Rule:
    """How one variable is drawn. A variable with levels has one parameter: its weights.

    This is what the compiler knows of a law. Each kind's subclass, in engine/laws, has the rest.
    """

    variable: Variable
    column: Node
    """The leaf of the variable's own value: its code, or its number if it has no levels."""
    parameters: tuple[Node, ...]
    without_noise: tuple[Node, ...] | None
    """The same law with the noise integrated out. None when that can't be done: there is no density."""
    without_quadrature: tuple[Node, ...]
    """The same law with one draw per row in place of `prob_best`, where that is exact."""
    reads: tuple[Read, ...]
    counted: tuple[Node, ...] = ()
    """The outcomes that it counts as successes and failures."""
    propensities: tuple[tuple[str, Span | None], ...] = ()
    """The variables whose earlier propensities it reads, and where."""
    strata: Node | None = None
    """With `within=`, the number of each row's stratum."""
    firsts: Node | None = None
    """With `cluster=`, the number of the first row of each row's cluster."""
    batched: bool = False
    """Whether the design has a Batch."""

    joint: ClassVar[bool] = False
    """Whether a batch's rows are drawn together."""
    known: ClassVar[bool] = True
    """Whether it gives a law for histories other than the observed one."""
    holds: ClassVar[Callable[..., np.ndarray]]
    """Where the parameters are valid."""
    noise: ClassVar[Callable[..., np.ndarray]]
    """Draws from (parameters, shape, rng). NaN where they are invalid, which is an error only if used."""

    @classmethod
    def ranked(cls, values: list[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw numbers in the order of `noise` along the first axis, without the ties of rounding."""
        return cls.noise(values, shape, rng)

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        """Return the parameters' nodes, and refuse every fault that shows before there are data."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def size(self) -> int:
        return self.variable.size

    @property
    def replayable(self) -> bool:
        """Whether it can be run again from the first row. A learner can, even where it isn't `known`."""
        return self.known

    @property
    def noisy(self) -> bool:
        """Whether its parameters have randomness that isn't logged."""
        return any(node.noise for node in self.parameters)

    @property
    def estimated(self) -> bool:
        """Whether it has the error of an estimate, which a logged or a user's own probability shows too."""
        return any(node.op == "estimate" for node in ordered(self.parameters))

    @property
    def reads_time(self) -> bool:
        """Whether it reads this row's number."""
        return any(node.op == "t" for node in ordered(self.parameters))

    @property
    def row_by_row(self) -> bool:
        """Whether each row is one draw among levels, so that chances can be averaged or conditioned."""
        return self.size > 0 and not self.joint and self.firsts is None

    @property
    def allows_anything(self) -> bool:
        """Whether it is plain from the graph that no row of a log can be shown to be impossible."""
        if not self.row_by_row:
            return False
        parameters = self.without_noise or self.parameters
        return parameters[0].nonzero

    # What a log must tell of it. The answers here are those of a rule that is `known`.

    @property
    def probability_columns(self) -> list[str]:
        """The columns of a log from which its probabilities are read."""
        return []

    @property
    def own_probability_column(self) -> str | None:
        """That of them which has the probability of each row's own level. It is no covariate."""
        return None

    @property
    def columns_after_assignment(self) -> list[str]:
        """Those of them that may depend on a row's assignment."""
        return []

    @property
    def has_probabilities(self) -> bool:
        """Whether any probability can be had, from the rule or from a log."""
        return self.known or bool(self.probability_columns)

    @property
    def gives_copies_propensities(self) -> bool:
        """Whether a copy's own propensities can be had, for a statistic to read."""
        return self.has_probabilities

    @property
    def has_row_laws(self) -> bool:
        """Whether the whole law can be had from which each row, or cluster, was drawn by itself."""
        return True

    @property
    def has_only_own_probability(self) -> bool:
        """Whether nothing is known of the levels that a row didn't get."""
        return False

    @property
    def rests_on_batches(self) -> bool:
        """Whether all that is known for sure is that a batch's draws were interchangeable."""
        return False

    @property
    def reads_order_in_batch(self) -> bool:
        """Whether the order of a batch's rows may matter to its draws, in a way that its nodes don't show."""
        return False

    @property
    def why_not_known(self) -> str:
        """If it isn't `known`: a clause that says why, and then what can be done."""
        raise NotImplementedError

    @property
    def why_no_density(self) -> str:
        """If it has no form `without_noise`: a clause that says why, and then what can be done."""
        return (
            "it is drawn with unlogged noise that can't be integrated out. Log the noise as a variable of "
            'its own, use prob_best, or use method="stagewise"'
        )

    def why_no_probabilities(self, of_every_level: bool) -> str | None:
        """For a learner whose probabilities can't be had: why not, and what can be done.

        Unless they are wanted `of_every_level`, a row's own will do, and so will a batch's shares.
        """
        return None

    @property
    def why_no_exact_test(self) -> str | None:
        """A clause that says why no method can test a design with this rule, if none can."""
        return None

    def refuse_unless_redrawable(self) -> None:
        """Refuse if no row can be drawn again, even given the observed past."""

    def refuse_unless_testable(self) -> None:
        """Refuse if there is a reason `why_no_exact_test`."""

    def logged_probabilities(self, log: Log) -> np.ndarray:
        """Its `probability_columns`, read and checked: (levels, rows), with NaN where they don't say."""
        raise NotImplementedError

    def logged_runs(self, log: Log) -> InRuns | None:
        """The same, as (rows, levels), if a long log has them unchanged through long runs of rows."""
        return None

    def logged_at(self, log: Log, rows: np.ndarray) -> np.ndarray:
        """The `logged_probabilities` of these rows."""
        runs = self.logged_runs(log)
        return self.logged_probabilities(log)[:, rows] if runs is None else runs[rows].T

    def logged_weight(self, log: Log, code: int) -> np.ndarray | InRuns:
        """One level's `logged_probabilities`, as the weights of a walk, which can't be NaN."""
        raise NotImplementedError

    def may_read_row_unseen(self, log: Log) -> bool:
        """Whether it may have read something of the row itself that `reads` doesn't show."""
        return False


def compile_rule(shared: Compilation, variable: Variable) -> Rule:
    """Return the rule of an assigned variable, as an instance of its law."""
    law = LAWS[variable.law]
    build = shared.build
    lowering = Lowering(shared, variable)
    with located(_span_of_parameters(variable)):
        work_limit.spend(work_limit.COMPILE_RULE + variable.size)
        parameters = law.lowered(lowering, variable)
    warn_of_coin_per_level(variable, parameters)
    strata = _grouping(shared, variable, "within", "group")
    firsts = _grouping(shared, variable, "cluster", "first")

    has_levels = variable.size > 0
    integrated = parameters
    without_quadrature = parameters
    if has_levels and not law.joint:
        weights = integrate_noise(build, parameters[0], batched=shared.batch is not None)
        integrated = (weights,)
        without_quadrature = (replace_quadrature(build, weights),)
    has_density = not any(node.noise for node in integrated)
    counted = counted_columns(parameters, are_weights=has_levels)

    return law(
        variable=variable,
        column=build.node("code" if has_levels else "number", value=variable.name),
        parameters=parameters,
        without_noise=integrated if has_density else None,
        without_quadrature=without_quadrature,
        reads=(*lowering.reads.values(), *_ties(variable, law)),
        counted=tuple(column for column in counted if column.value in shared.outcomes),
        propensities=tuple(lowering.propensities.items()),
        strata=strata,
        firsts=firsts,
        batched=shared.batch is not None,
    )


def _span_of_parameters(variable: Variable) -> Span | None:
    """Return where the first parameter is written, or failing that the declaration."""
    for expr in variable.parameters.values():
        if expr.span is not None:
            return expr.span
    return variable.span


def _ties(variable: Variable, law: type[Rule]) -> list[Read]:
    """Return the reads that come of drawing rows together: of what groups them, and of one another."""
    ties = []
    for name in (*variable.strata, *variable.cluster):
        ties.append(Read(name, earlier=False, through=None, span=variable.span, tie=True))
    if law.joint or variable.cluster:
        ties.append(Read(variable.name, earlier=True, through=None, span=variable.span, tie=True))
    return ties


def _grouping(shared: Compilation, variable: Variable, setting: str, op: str) -> Node | None:
    """Return the leaf for the strata or the clusters that a setting names, if the variable has it.

    They are the same in every copy, so nothing that is assigned can make them.
    """
    names = variable.settings.get(setting, ())
    if not names:
        return None
    declared = shared.blueprint.variables
    with located(variable.span):
        for name in names:
            if name not in declared and name not in shared.profile_columns:
                raise DesignError(
                    f"{setting}= names {name!r}, which is not declared."
                    f"{suggestion(name, declared)} Declare it as a Covariate."
                )
            if name in shared.profile_columns or declared[name].kind not in ("Covariate", "Batch"):
                raise DesignError(
                    f"The groups in {setting}= of {variable.name!r} must be fixed before any assignment, and "
                    f"{name!r} is not. Use a Covariate."
                )
    lowering = Lowering(shared, variable)  # one of its own, since `_ties` lists these reads
    return lowering.joint_column([ref(name) for name in names], op, Context())
