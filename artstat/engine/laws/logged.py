"""Weights whose rule is unknown: `Logged`."""

from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.lowering import SUMMARIES, Context, Lowering, Read
from artstat.compiler.nodes import Builder, Node
from artstat.compiler.values import Lowered, level_key, on_axis
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, was_drawn
from artstat.data.runs import InRuns
from artstat.engine.laws.categorical import ByWeights
from artstat.engine.laws.logged_columns import LoggedDraws, runs_of_like_draws
from artstat.errors import DesignError, listing
from artstat.language.expressions import FUNCTIONS, Expr, as_expr, call, is_text_constant
from artstat.language.variables import Variable

_SAME_PROBABILITY = 1e-9  # a smaller change comes only of dividing by a sum
_UNLOGGED_WEIGHT = 1e-300
"""Any weight will do for a level that no row of its batch has. This one leaves the others' total as it is."""
_WHERE_IT_STANDS = (
    'Logged stands alone, as the weights of a Categorical: Categorical(["A", "B"], weights=Logged(...)), or '
    'in place of a Bernoulli, Categorical([0, 1], weights=Logged({1: "prob"})).'
)


def Logged(columns: Any = None) -> Expr:
    """The weights of a `Categorical` whose rule is unknown.

    It can't be replayed. Analyse its log with `effects`, `means` or `method="stagewise"`.

    With `cluster=`, a cluster has the probabilities of its first row, and those of its later rows are
    ignored. There is then no exact test.

    Parameters
    ----------
    columns
        A dict from each level to the column that logs its probability. One level may be left out, and gets
        the rest. Or the name of one column, with the probability of each row's own level. With a `Batch`,
        that says that all rows of a batch had the same chances, and so does leaving `columns` out. With no
        `Batch` the chances may differ in every row, and over two levels then allow no exact test.

    Returns
    -------
    expression
        It must stand alone as `weights=`.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], weights=art.Logged({"A": "pA", "B": "pB"}))
    >>> art.propensities({"arm": ["A", "B"], "pA": [0.5, 0.25], "pB": [0.5, 0.75]}, design)["B"].tolist()
    [0.5, 0.75]
    >>> sent = art.parse('sent ~ Categorical([0, 1], weights=Logged({1: "prob"}))')
    >>> art.propensities({"sent": [1, 0], "prob": [0.5, 0.25]}, sent)[0].tolist()
    [0.5, 0.75]
    """
    if columns is None:
        return call("Logged")
    given = as_expr(columns)
    names = given.args if given.op in ("dict", "list") else (given,)
    if not all(map(is_text_constant, names)):
        raise DesignError(
            'Logged takes the names of columns, in quotes: Logged({"A": "pA", "B": "pB"}) or Logged("prob").'
        )
    return call("Logged", given)


def _refuse_inside_expression(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """`LoggedLaw` never lowers the call itself, so the compiler meets it only where it is misplaced."""
    raise DesignError(_WHERE_IT_STANDS)


FUNCTIONS["Logged"] = Logged
SUMMARIES["Logged"] = _refuse_inside_expression


def logged_weights(build: Builder, variable: Variable) -> Node:
    """The weights of a variable whose probabilities a log tells."""
    by_level = [build.node("logged", value=(variable.name, code)) for code in range(variable.size)]
    return build.node("stack", *by_level, width=variable.size)


class LoggedLaw(ByWeights, of=Logged):
    """A law whose weights are read off the log, so that they hold along the observed history alone."""

    known = False
    compiles = False
    countable = False

    @property
    def allows_anything(self) -> bool:
        """Zero probabilities are refused when they are read, which leaves only a cluster that is split."""
        return self.firsts is None

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        _check_declaration(lowering, variable)
        for name in lowering.shared.blueprint.variables:  # the rule may have read anything
            lowering.reads[name, True] = Read(name, True, "Logged", variable.span)
        return (logged_weights(lowering.build, variable),)

    # Which form of `Logged` it is

    @property
    def own_probability_column(self) -> str | None:
        arguments = self.variable.parameters["weights"].args
        if arguments and arguments[0].op == "constant":
            return arguments[0].value
        return None

    @property
    def _level_columns(self) -> dict[int, str]:
        """The column of each level that has one, by its code and in order."""
        arguments = self.variable.parameters["weights"].args
        if not arguments:
            return {}
        names = [name.value for name in arguments[0].args]
        if arguments[0].op != "dict":
            return dict(enumerate(names))
        by_level = dict(zip(map(level_key, arguments[0].value), names, strict=True))
        levels = map(level_key, self.variable.levels)
        return {code: by_level[level] for code, level in enumerate(levels) if level in by_level}

    @property
    def probability_columns(self) -> list[str]:
        if self.own_probability_column is not None:
            return [self.own_probability_column]
        return list(self._level_columns.values())

    @property
    def columns_after_assignment(self) -> list[str]:
        # In a cluster's later rows, any column may follow the level that its first row got.
        if self.variable.cluster or self.own_probability_column is not None:
            return self.probability_columns
        return []

    @property
    def _lacks_some_probabilities(self) -> bool:
        """Of two levels, one's probability gives the other's. Of more, it doesn't."""
        if self.own_probability_column is not None:
            return self.size > 2
        return not self._level_columns

    @property
    def rests_on_batches(self) -> bool:
        if not self.batched or self._level_columns:
            return False
        return self.own_probability_column is None or self.size > 1

    @property
    def has_only_own_probability(self) -> bool:
        return self._lacks_some_probabilities and not self.rests_on_batches

    @property
    def has_row_laws(self) -> bool:
        return not (self._lacks_some_probabilities or self.rests_on_batches)

    # What can't be done with it

    @property
    def why_not_known(self) -> str:
        return (
            "its weights are Logged, so the rule is unknown and can't be replayed. Test with "
            'method="stagewise", estimate with `effects` or `means`, or declare the rule'
        )

    @property
    def why_no_exact_test(self) -> str | None:
        if self.has_only_own_probability:
            return f"only the probability of each row's own level of {self.name} was logged"
        if self.variable.cluster:
            return f"{self.name} was assigned by cluster, under a rule that is not declared"
        return None

    def refuse_unless_redrawable(self) -> None:
        if self.has_only_own_probability:
            raise DesignError(
                f"Only the probability of each row's own level of {self.name!r} is logged, so no row can "
                "be redrawn, and no exact test is possible, nor an exact interval or an audit. Use "
                "`effects`, whose .pvalue is a large-sample joint test. Or log every level's probability, "
                'as in Logged({"A": "pA", "B": "pB", "C": "pC"}).'
            )

    def refuse_unless_testable(self) -> None:
        self.refuse_unless_redrawable()
        if self.variable.cluster:
            raise DesignError(
                f"There is no exact test or interval for Logged weights with cluster=, as {self.name!r} "
                "has. Use `effects`, whose .pvalue is a large-sample joint test. Or declare the rule."
            )

    # What a log says of it

    def logged_probabilities(self, log: Log) -> np.ndarray:
        """A cluster's rows all have its first one's."""
        kept = self._kept(log)
        return np.ascontiguousarray(kept[:].T) if isinstance(kept, InRuns) else kept

    def logged_runs(self, log: Log) -> InRuns | None:
        kept = self._kept(log)
        return kept if isinstance(kept, InRuns) else None

    def logged_weight(self, log: Log, code: int) -> np.ndarray | InRuns:
        runs = self.logged_runs(log)
        if runs is None:
            return np.nan_to_num(self.logged_probabilities(log)[code], nan=_UNLOGGED_WEIGHT)
        return replace(runs, values=np.nan_to_num(runs.values[:, [code]], nan=_UNLOGGED_WEIGHT))

    def _kept(self, log: Log) -> np.ndarray | InRuns:
        """The log keeps what was read."""
        if self.name not in log.probabilities:
            log.probabilities[self.name] = self._read(log)
        return log.probabilities[self.name]

    def _read(self, log: Log) -> np.ndarray | InRuns:
        starts = runs_of_like_draws(log, self)
        if starts is not None:
            draws = LoggedDraws(log, self, starts, are_runs=True)
            return InRuns(starts, self._of_draws(draws).T, log.n_rows)
        if not self.probability_columns:
            return np.broadcast_to(np.nan, (self.size, log.n_rows))
        rows = np.flatnonzero(was_drawn(log, self.variable))
        found = self._of_draws(LoggedDraws(log, self, rows))
        if self.variable.cluster:
            found = found[:, rows.searchsorted(first_rows(log, self.variable.cluster))]
        return np.broadcast_to(found, found.shape)  # which makes it read-only

    def _of_draws(self, draws: LoggedDraws) -> np.ndarray:
        if not self.probability_columns:
            return np.full((self.size, len(draws.rows)), np.nan)
        if self.own_probability_column is None:
            return draws.from_level_columns(self._level_columns)
        return draws.from_own_column(self.own_probability_column)

    def may_read_row_unseen(self, log: Log) -> bool:
        """It may have if its probabilities change between rows that saw the same past."""
        if self.rests_on_batches:
            return False
        if self.has_only_own_probability:
            return True
        is_drawn = was_drawn(log, self.variable)
        steps = np.diff(self.logged_probabilities(log)[:, is_drawn], axis=1)
        changes = np.abs(steps).max(axis=0) > _SAME_PROBABILITY
        if log.batch_starts is not None:
            changes &= np.diff(log.batch_numbers()[is_drawn]) == 0
        return bool(changes.any())


def _check_declaration(lowering: Lowering, variable: Variable) -> None:
    if variable.kind == "Quota":
        raise DesignError(f"{_WHERE_IT_STANDS} That covers fixed shares too.")
    if variable.kind != "Categorical":
        raise DesignError(_WHERE_IT_STANDS)
    if lowering.shared.blueprint.hides_only_outcomes:
        raise DesignError(
            'With hides="outcomes", an unknown rule may have read its own batch. Leave the Batch out, '
            'and name a column for each level, as in Logged({"A": "pA", "B": "pB"}).'
        )
    arguments = variable.parameters["weights"].args
    if not arguments and lowering.shared.batch is None:
        raise DesignError(
            f"With no logged probability, {variable.name!r} needs batches whose rows all had the same "
            'chances. Declare the Batch, or name the columns, as in Logged({"A": "pA", "B": "pB"}).'
        )
    if arguments and arguments[0].op != "constant":
        _check_columns(lowering, variable, arguments[0])


def _check_columns(lowering: Lowering, variable: Variable, columns: Expr) -> None:
    """A list must have a column for every level. A dict may leave one out."""
    levels = _levels_to_match(variable, columns) if columns.op == "dict" else variable.levels
    # The compiler's own matching of values to levels refuses a wrong length or an unknown level.
    positions = lowering.build.constant(range(len(columns.args)))
    on_axis(lowering.build, Lowered(positions, columns.value), levels, variable.name)


def _levels_to_match(variable: Variable, columns: Expr) -> tuple[Any, ...]:
    """The levels that a dict names. If it names something else too, all of them, for the message."""
    named = set(map(level_key, columns.value))
    declared = set(map(level_key, variable.levels))
    if not named <= declared:
        return variable.levels
    absent = [level for level in variable.levels if level_key(level) not in named]
    if len(absent) > 1 or not named:
        raise DesignError(
            f"Logged has no column for {listing(absent)} of {variable.name!r}. Only one level can be "
            "left out, which gets the rest. For the probability of each row's own level, write "
            'Logged("prob").'
        )
    return tuple(level for level in variable.levels if level_key(level) in named)
