"""Filling the template. It escapes everything but the plots, whose text matplotlib has escaped."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

from artstat.compiler.rules import Rule
from artstat.display import plots
from artstat.display.result import sentences_of
from artstat.errors import joined
from artstat.inference.families import Results
from artstat.inference.result import Result
from artstat.inference.sequential.result import SequentialResult
from artstat.reporting.analysis import Analysis
from artstat.reporting.finding import Finding
from artstat.reporting.joint import JointTest
from artstat.reporting.methods import methods
from artstat.reporting.provenance import Command, data_hash, versions
from artstat.reporting.svg import svg
from artstat.reporting.wording import Table, number

_MOST_LEVELS = 20


def page(analysis: Analysis, command: Command, title: object = None) -> str:
    import jinja2
    from markupsafe import Markup

    numbers = itertools.count(1)

    def plot(draw: Callable[[], Any], description: str) -> Markup:
        return Markup(svg(draw, f"plot {next(numbers)}", description))

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"joined": joined, "number": number, "sentences": sentences_of}
    question, result = analysis.question, analysis.tested.result
    given_table = question.log.table.frame.drop(columns=[*command.added_columns], errors="ignore")
    return templates.get_template("report.html").render(
        vars(analysis),
        title=f"Report on {question.formula.text}" if title is None else title,
        cautions=analysis.cautions,
        notes=analysis.notes,
        finding=Finding.of(analysis),
        variables=[_described(question.graph.rules[one.name]) for one in question.log.blueprint.assigned],
        written=question.design._written or str(question.design),
        assumptions=question.design.check(),
        is_family=isinstance(result, Results),
        is_sequential=isinstance(result, SequentialResult),
        is_joint=isinstance(result, JointTest),
        methods=methods(analysis),
        command=command,
        versions=versions(command),
        data_hash=data_hash(analysis.source, given_table),
        plot=plot,
        table=Table.of,
        table_of_estimates=Table.of_estimates,
        small_plot=lambda member: functools.partial(_small_null_plot, member),
    )


def _small_null_plot(result: Result) -> Any:
    ax = result.plot(plots.subplots(1, (3.3, 2.1)))
    ax.get_legend().remove()
    ax.set(xlabel="", ylabel="", yticks=[])
    ax.set_title(plots.literal(f"{result.target[0]}\np = {result.pvalue:.4g}"))
    return ax


def _described(rule: Rule) -> tuple[str, str, str]:
    """A variable, its levels, and how it was drawn."""
    variable = rule.variable
    levels = ", ".join(map(str, variable.levels[:_MOST_LEVELS])) or "a number"
    if (more := len(variable.levels) - _MOST_LEVELS) > 0:
        levels += f" and {more:,} more"
    if not rule.known:
        return variable.name, levels, "By a rule that is not declared."
    parts = ["At random"]
    parts += ["in permuted blocks" if variable.blocks else "to fill quotas"] * rule.joint
    parts += [f"within each {joined(variable.strata)}"] if variable.strata else []
    parts += [f"once for each {joined(variable.cluster)}"] if variable.cluster else []
    structure = {*variable.strata, *variable.cluster, *[variable.name] * rule.joint}
    for earlier, whose in ((True, "earlier rows'"), (False, "the row's own")):
        reads = (x.name for x in rule.reads if x.earlier == earlier and not x.tie and x.name not in structure)
        if names := list(dict.fromkeys(reads)):
            parts.append(f"following {whose} {joined(names)}")
    return variable.name, levels, ", ".join(parts) + "."
