"""What `effects` and `means` are asked, checked once: which targets, subgroups and clusters."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.classes import row_classes
from artstat.data.conjoint.respondents import respondent_column
from artstat.data.log import as_columns
from artstat.data.logged import follows_rows
from artstat.data.restrictions import first_rows
from artstat.data.spellings import folded
from artstat.engine.chances import level_probabilities
from artstat.engine.interchangeable import adapts, unknown_readers
from artstat.errors import ArtError, DataError, DesignError, listing
from artstat.inference.conjoint.choices import refuse_unless_choice
from artstat.inference.question import Study
from artstat.inference.subgroup import outcomes_of
from artstat.statistics.columns import FormulaColumns, with_sides
from artstat.statistics.model import Model

_MOST_SUBGROUPS = 200
_COLUMNS = (
    "target",
    "level",
    "reference",
    "estimate",
    "low",
    "high",
    "pvalue",
    "adjusted_pvalue",
    "rows",
    "versus",
)


def targets_of(study: Study, given: Any, by: list[str]) -> tuple[str, ...]:
    """By default, every assigned variable in the formula that has levels; in a conjoint, every attribute."""
    variables = study.graph.blueprint.variables
    present = tuple(name for name in study.assigned_in_formula() if len(variables[name].levels) > 1)
    present = tuple(name for name in present if variables[name].paired and name not in by) or present
    targets = present if given is None and present else study.targets(given)
    for name in (name for name in targets if not variables[name].levels):
        raise DesignError(f"{name!r} is continuous, so it has no levels to compare. Use randomization_test.")
    return targets


def is_uniform(graph: Graph, target: str) -> bool:
    """Whether all rows share their probabilities."""
    return not any(node.by_row or node.reads_past for node in graph.rules[target].parameters)


def share_classes(study: Study, target: str) -> np.ndarray | None:
    """If it doesn't adapt and its shares differ only by stratum or batch, a number for each set of shares."""
    graph, rule = study.graph, study.graph.rules[target]
    if rule.variable.law != "Packs" or adapts([rule]) or rule.noisy or is_uniform(graph, target):
        return None
    return row_classes(level_probabilities(graph, study.log, rule).round(12), study.log.n_rows)[0]


def uneven_mixes(study: Study, target: str, by: list[str]) -> Iterator[str]:
    """A caution for `means`, if the levels went to different kinds of row within a subgroup."""
    rule, variables = study.graph.rules[target], study.graph.blueprint.variables
    read = [x.name for x in rule.reads if not (x.earlier or x.tie) and variables[x.name].kind != "Batch"]
    read += rule.variable.strata * rule.variable.as_observed
    followed = [name for name in dict.fromkeys(read) if folded(name) not in map(folded, by)]
    if followed or (study.log.batch_starts is not None and follows_rows(study.log, rule.variable)):
        cause = f"follow {listing(followed)}" if followed else "differ within a batch"
        yield (
            f"The probabilities of {target!r} {cause}, so its levels may have gone to different kinds of "
            "row. If its effects differ among those, the means are biased. Estimate within them, with by=."
        )


def model_of(study: Study, target: str, marginal: bool) -> Model:
    """A `marginal` mean isn't adjusted for other assigned variables: it averages over them as they fell."""
    formula, graph = study.formula, study.graph
    if weights := [name for name in study.propensity_like([target]) if name in formula.sources]:
        raise DataError(
            f"{listing(weights)} holds propensities, which the estimate allows for itself. Leave it out."
        )
    _refuse_later(study, target, formula.columns(*formula.factors), "adjusting for it")
    if marginal:
        others = {*graph.rules, *graph.blueprint.profile_columns(), *FormulaColumns(formula, study.log).pairs}
        others -= {target, *graph.rules[target].variable.columns}
        terms = tuple(term for term in formula.terms if others.isdisjoint(formula.columns(*term)))
        study = replace(study, formula=replace(formula, terms=terms))
    model = study.model([target])
    model.refuse_labels_for_rows()
    model.refuse_many_columns(by_distinct_rows=False)
    if model.scored:
        raise DataError(
            f"{formula.readable(formula.response)} gives scores that rest on the other rows' outcomes, so "
            "their means are no estimates. Use pairwise_tests, or an outcome that each row gives by itself, "
            "such as I(y >= 3), or survival to a time that every row was followed for."
        )
    if derived := model.derived_factors:
        raise DataError(
            f"Estimates are for the levels of {target!r} itself, so the term {formula.readable(derived[0])} "
            "would be ignored. Write the plain name."
        )
    if graph.rules[target].variable.paired and model.parts == 1:
        raise DataError(
            f"Estimates for a pair count both its profiles. Write {target!r}, not one side of it."
        )
    if model.parts > 1 and not graph.rules[target].variable.paired:
        raise DesignError(
            f"With paired profiles, estimates are for Paired attributes, which {target!r} is not. To compare "
            "the attributes' effects among its levels, name it in by=."
        )
    refuse_unless_choice(study, model)
    return model


def _refuse_later(study: Study, target: str, names: list[str], use: str) -> None:
    """What comes after a row's assignment may carry part of its effect. A profile is shown all at once."""
    graph, formula = study.graph, study.formula
    later = set(outcomes_of(formula, study.log))
    unknown = unknown_readers(graph, study.log, target)
    for name, rule in graph.rules.items():
        causes = later if rule.variable.paired and graph.rules[target].variable.paired else {target, *later}
        if name in unknown or any(read.name in causes for read in graph.parents(name)):
            later.update([name, *rule.variable.columns])
    for name in (
        x for x in names if any(folded(y) in map(folded, later) for y in [x, *with_sides([x], study.log)])
    ):
        raise DataError(
            f"{name!r} {'may come' if name in unknown else 'comes'} after the assignment of {target!r}, so "
            f"{use} would bias the estimates. Leave it out."
        )


def subgroups(
    study: Study, targets: tuple[str, ...], names: list[str]
) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each one's values and rows, in the order of the values. By an attribute, the rows are profiles."""
    log, graph = study.log, study.graph
    if not names:
        yield (), np.ones(log.n_rows, dtype=bool)
        return
    for target in targets:
        _refuse_later(study, target, names, "taking subgroups by it")
    attributes = [name for name in names if name in graph.rules and graph.rules[name].variable.paired]
    if attributes and not all(graph.rules[target].variable.paired for target in targets):
        raise DataError(f"{attributes[0]!r} differs between a task's profiles. In by=, name one side of it.")
    for name in names:
        owners = [rule for rule in graph.rules.values() if folded(name) in map(folded, rule.variable.columns)]
        is_fixed = all(rule.name not in targets and is_uniform(graph, rule.name) for rule in owners)
        if not is_fixed or (name in attributes and (name in targets or adapts([graph.rules[name]]))):
            raise DataError(
                f"by= needs groups that are fixed whatever the experiment does, and {name!r} is a target or "
                "adapts. Use a covariate, or name the others in target=."
            )
        if name in _COLUMNS:
            raise DataError(f"The result has a column {name!r} of its own. Rename the one in by=.")
    columns = pd.DataFrame({name: _groups(study, name, "by") for name in names if name not in attributes})
    if attributes:
        columns = pd.concat([columns] * 2, ignore_index=True)
    for name in attributes:
        variable = graph.rules[name].variable
        stacked = np.concatenate(variable.split(log.assigned(name)))
        columns[name] = pd.Categorical.from_codes(stacked, pd.Index(variable.levels, dtype=object))
    columns = columns[names]
    grouped = columns.groupby(names, observed=True)
    if grouped.ngroups > _MOST_SUBGROUPS:
        raise DataError(
            f"by={names} makes {grouped.ngroups:,} subgroups, over {_MOST_SUBGROUPS}. Group its values first."
        )
    numbers = grouped.ngroup().to_numpy()
    firsts = columns.iloc[np.unique(numbers, return_index=True)[1]]
    for number, values in enumerate(firsts.to_dict("records")):
        yield tuple(values.values()), numbers == number


def column_names(given: Any, option: str) -> list[str]:
    names = as_columns(given) if given is None or isinstance(given, str | list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        raise ArtError(f"{option} takes the name of a column; got {given!r:.80}.")
    return list(dict.fromkeys(names))


def default_cluster(study: Study, target: str) -> str | None:
    """What an attribute's errors are clustered by, unless it has clusters of its own."""
    variable = study.log.blueprint.variables[target]
    return respondent_column(study.log) if variable.paired and not variable.cluster else None


def clusters_of(study: Study, cluster: Any, target: str) -> np.ndarray | None:
    """By default, those that the target was assigned in."""
    own = study.log.blueprint.variables[target].cluster
    if not (names := column_names(cluster, "cluster")):
        return study.log.classes(own)[0] if own else None
    if len(names) > 1:
        raise ArtError(
            f"cluster takes one column; got {listing(names)}. Use the one with the largest groups."
        )
    codes, distinct = pd.factorize(_groups(study, names[0], "cluster"))
    if len(distinct) < 2:
        raise DataError(f"{names[0]!r} has one value, and clustering needs several. Leave cluster= out.")
    if (codes != codes[first_rows(study.log, own)]).any():
        raise DataError(
            f"{target!r} was assigned by {listing(own)}, and cluster={names[0]!r} splits those clusters, so "
            "the errors would be too small. Leave cluster= out, or name a column of larger groups."
        )
    return codes


def _groups(study: Study, name: str, option: str) -> pd.Series:
    log = study.log
    if name != getattr(log.blueprint.batch, "name", None):
        log.table.require(name, f"named in {option}=")
        log.table.refuse_rounded_ids(name)
    return (
        log.as_compared(name, ())
        if log.table.find(name) and log.table.shows_labels(name)
        else log.groups(name)
    )
