"""Weights whose rule is unknown: `Logged`."""

from typing import Any

from artstat.compiler.lowering import SUMMARIES, Context, Lowering, Read
from artstat.compiler.nodes import Node
from artstat.compiler.values import Value, level_key, on_axis
from artstat.engine.laws.categorical import ByWeights
from artstat.errors import DesignError, listing
from artstat.language.expressions import FUNCTIONS, Expr, as_expr, call
from artstat.language.variables import Variable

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
    if not all(map(_is_text, names)):
        raise DesignError(
            'Logged takes the names of columns, in quotes: Logged({"A": "pA", "B": "pB"}) or Logged("prob").'
        )
    return call("Logged", given)


def _is_text(expression: Expr) -> bool:
    return expression.op == "constant" and isinstance(expression.value, str)


def _refuse_inside_expression(lowering: Lowering, expr: Expr, context: Context) -> Value:
    """`LoggedLaw` never lowers the call itself, so the compiler meets it only where it is misplaced."""
    raise DesignError(_WHERE_IT_STANDS)


FUNCTIONS["Logged"] = Logged
SUMMARIES["Logged"] = _refuse_inside_expression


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
        build = lowering.build
        by_level = [build.node("logged", value=(variable.name, code)) for code in range(variable.size)]
        return (build.node("stack", *by_level, width=variable.size),)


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
    on_axis(lowering.build, Value(positions, columns.value), levels, variable.name)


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
