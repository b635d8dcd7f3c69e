"""Filling the template. It escapes everything but the plots, whose text matplotlib has escaped."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.compiler.rules import Rule
from artstat.display import plots
from artstat.display.result import Reported
from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.inference.family_result import Results
from artstat.inference.result import Result
from artstat.inference.sequential.result import SequentialResult
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.finding import Finding, names_of_tests
from artstat.reporting.joint import JointTest
from artstat.reporting.methods import Methods
from artstat.reporting.provenance import Command, DataHash, versions
from artstat.reporting.scorecard.card import Scorecard
from artstat.reporting.svg import svg
from artstat.reporting.tables import TextTable
from artstat.reporting.wording import few_of, number

_MOST_LISTED_LEVELS = 20
"""In the table of variables. The design's text, which follows it, has them all."""
_SMALL_PLOT_INCHES = (3.3, 2.1)


@dataclass(frozen=True)
class VariableInWords:
    """A row of the table of assigned variables."""

    name: str
    levels: str
    assignment: str

    @classmethod
    def of(cls, rule: Rule) -> VariableInWords:
        return cls(rule.variable.name, _listed_levels(rule.variable.levels), _how_assigned(rule))


def page(analysis: WholeAnalysis, command: Command, title: object = None) -> str:
    """The whole report, as HTML."""
    from markupsafe import Markup

    plot_numbers = itertools.count(1)

    def plot(draw: Callable[[], Any], description: str) -> Markup:
        return Markup(svg(draw, f"plot {next(plot_numbers)}", description))

    question = analysis.question
    design = question.design
    result = analysis.tested.result
    rules = [question.graph.rules[variable.name] for variable in question.log.blueprint.assigned]
    users_table = analysis.log.table.frame.drop(columns=list(command.added_columns), errors="ignore")
    if title is None:
        title = f"Report on {_subject(analysis)}"
    return _template().render(
        vars(analysis),
        question=question,
        title=title,
        overruled=analysis.overruled,
        scorecard=Scorecard.of(analysis),
        cautions=analysis.cautions,
        notes=analysis.notes,
        finding=Finding.of(analysis),
        variables=[VariableInWords.of(rule) for rule in rules],
        design_text=design._written or str(design),
        assumptions=design.check(),
        is_family=isinstance(result, Results),
        is_sequential=isinstance(result, SequentialResult),
        is_joint=isinstance(result, JointTest),
        methods=Methods.of(analysis),
        command=command,
        versions=versions(command),
        data_hash=DataHash.of(analysis.source, users_table),
        plot=plot,
        table=TextTable.of,
        table_of_looks=TextTable.of_looks,
        tables_of_estimates=TextTable.of_estimates,
        names_of_tests=names_of_tests,
        small_plot=lambda member, name: functools.partial(_small_null_plot, member, name),
    )


def _subject(analysis: WholeAnalysis) -> str:
    if len(analysis.questions) == 1:
        return analysis.question.formula.text
    return few_of([question.outcome for question in analysis.questions])


def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"joined": joined, "number": number, "sentences": _sentences}
    return environment.get_template("report.html")


def _sentences(result: Reported) -> list[str]:
    """What the result's summary says, apart from what the page gives elsewhere."""
    if not isinstance(result, Estimates):
        return result._sentences()
    sentences = [sentence for sentence in result._sentences() if sentence != result.estimand]
    if not result.paired:  # a conjoint's levels may be compared on different profiles, so it has no best
        sentences.append(result._conclusion())
    return sentences


def _small_null_plot(result: Result, name: str) -> Any:
    """One panel of a family's null distributions."""
    ax = result.plot(plots.subplots(1, _SMALL_PLOT_INCHES))
    ax.get_legend().remove()
    ax.set(xlabel="", ylabel="", yticks=[])
    ax.set_title(plots.literal(f"{name}\np = {result.pvalue:.4g}"))
    return ax


def _listed_levels(levels: Sequence[Any]) -> str:
    listed = ", ".join(map(str, levels[:_MOST_LISTED_LEVELS])) or "a number"
    if len(levels) > _MOST_LISTED_LEVELS:
        listed += f" and {len(levels) - _MOST_LISTED_LEVELS:,} more"
    return listed


def _how_assigned(rule: Rule) -> str:
    if not rule.replayable:
        return "By a rule that is not declared."
    variable = rule.variable
    clauses = ["At random" if rule.known else "By the analyst's own policy object"]
    if rule.joint:
        clauses.append("in permuted blocks" if variable.blocks else "to fill quotas")
    if variable.strata:
        clauses.append(f"within each {joined(variable.strata)}")
    if variable.cluster:
        clauses.append(f"once for each {joined(variable.cluster)}")
    of_earlier_rows = _columns_followed(rule, earlier=True)
    if of_earlier_rows:
        clauses.append(f"following earlier rows' {joined(of_earlier_rows)}")
    of_own_row = _columns_followed(rule, earlier=False)
    if of_own_row:
        clauses.append(f"following the row's own {joined(of_own_row)}")
    return ", ".join(clauses) + "."


def _columns_followed(rule: Rule, earlier: bool) -> list[str]:
    """What the rule reads in earlier rows, or in the row's own, beyond its quotas, strata and clusters."""
    variable = rule.variable
    explained = {*variable.strata, *variable.cluster}
    if rule.joint:
        explained.add(variable.name)
    names = [read.name for read in rule.reads if read.earlier == earlier and not read.tie]
    return [name for name in dict.fromkeys(names) if name not in explained]
