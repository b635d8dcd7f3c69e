"""Weights whose rule is unknown: `Logged`."""

from typing import Any

from artstat.compiler.lowering import SUMMARIES, Context, Lowering, Read
from artstat.compiler.nodes import Node
from artstat.compiler.values import Value, on_axis
from artstat.engine.laws.categorical import ByWeights
from artstat.errors import DesignError
from artstat.language.expressions import FUNCTIONS, Expr, as_expr, call
from artstat.language.variables import Variable

_PLACE = 'Logged stands alone, as the weights of a Categorical: Categorical(["A", "B"], weights=Logged(...)).'


def Logged(columns: Any = None) -> Expr:
    """The weights of a `Categorical` whose rule is unknown.

    It can't be replayed. Analyse its log with `effects`, `means` or `method="stagewise"`.

    Parameters
    ----------
    columns
        A dict from each level to the column that logs its probability. Or the name of one column, with the
        probability of each row's own level; or it is left out. Those two need a `Batch`, and say that all
        rows of a batch had the same chances.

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
    """
    if columns is None:
        return call("Logged")
    given = as_expr(columns)
    names = given.args if given.op in ("dict", "list") else (given,)
    if not all(name.op == "constant" and isinstance(name.value, str) for name in names):
        raise DesignError(
            'Logged takes the names of columns, in quotes: Logged({"A": "pA", "B": "pB"}) or Logged("prob").'
        )
    return call("Logged", given)


def _misplaced(lowering: Lowering, expr: Expr, context: Context) -> Value:
    raise DesignError(_PLACE)


FUNCTIONS["Logged"], SUMMARIES["Logged"] = Logged, _misplaced


class FromLog(ByWeights, of=Logged):
    """Its weights are read off the log, so they hold along the observed history alone."""

    known, compiles, countable, allows_anything = False, False, False, True

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        build, given = lowering.build, variable.parameters["weights"].args
        if variable.kind != "Categorical":
            raise DesignError(_PLACE + " That covers fixed shares too." * (variable.kind == "Quota"))
        if lowering.shared.blueprint.hides_only_outcomes:
            raise DesignError(
                'With hides="outcomes", an unknown rule may have read its own batch. Leave the Batch out, '
                'and name a column for each level, as in Logged({"A": "pA", "B": "pB"}).'
            )
        if variable.cluster:
            raise DesignError(
                "Logged weights are each row's own, so they can't go with cluster=. Declare the rule, give "
                'one row per cluster, or use Quota(..., weights="observed") if the counts were fixed.'
            )
        if given and given[0].args:  # for its check of the levels
            places = Value(build.constant(range(len(given[0].args))), given[0].value)
            on_axis(build, places, variable.levels, variable.name)
        elif lowering.shared.batch is None:
            raise DesignError(
                f"Without every level's probability, {variable.name!r} needs batches whose rows all had the "
                "same chances. Declare the Batch, or name a column for each level, as in "
                'Logged({"A": "pA", "B": "pB"}). With two levels, one is 1 minus the other.'
            )
        for name in lowering.shared.blueprint.variables:  # the rule may have read anything
            lowering.reads[name, True] = Read(name, True, "Logged", variable.span)
        leaves = (build.node("logged", value=(variable.name, code)) for code in range(variable.size))
        return (build.node("stack", *leaves, width=variable.size),)
