"""What a summary needs of the moment when an earlier row was drawn: other summaries, and propensities.

Such a value is recorded as the row is drawn, by a summary of the kind "then", and read when the row enters.
"""

from dataclasses import replace

from artstat.compiler.lowering import Compilation, Context, Lowering, Read
from artstat.compiler.nodes import Feed, Node, ordered, summary_of
from artstat.compiler.rules import Rule
from artstat.compiler.values import Lowered
from artstat.errors import DesignError, listing
from artstat.language import work_limit
from artstat.language.expressions import Expr
from artstat.language.source import error_at


def with_records(shared: Compilation, value: Node, outcomes: frozenset[str]) -> Node:
    """Return `value`, with a record for each largest part that reads the past and is known at the draw.

    A propensity gets a record too. A record is kept until the row's `outcomes` are in.
    """
    build = shared.build
    nodes = ordered([value])
    if not value.reads_past and all(node.op != "propensity" for node in nodes):
        return value
    work_limit.spend(work_limit.RECORD_NODE * len(nodes))
    known_later = _known_after_the_draw(nodes, shared.outcomes)

    def recorded(node: Node) -> Node | None:
        is_propensity = node.op == "propensity"
        is_known_summary = node.reads_past and node not in known_later
        if not is_propensity and not is_known_summary:
            return None
        record = build.summary("then", (Feed((node,)),), node.width, outcomes)
        if is_propensity:
            shared.propensities[record] = node.value
        return build.node("then", value=record, width=node.width)

    return build.rebuilt(value, recorded)


def _known_after_the_draw(nodes: list[Node], outcomes: frozenset[str]) -> set[Node]:
    """Return those of the ordered `nodes` that depend on the row's own outcome or propensity."""
    known_later: set[Node] = set()
    for node in nodes:
        own_outcomes = node.reads & outcomes
        if node.op == "propensity" or own_outcomes or not known_later.isdisjoint(node.args):
            if summary_of(node) is not None:
                raise DesignError(
                    "A summary inside a summary has the value that it had when the earlier row was drawn, so "
                    f"it can't read that row's own {listing(own_outcomes)}."
                )
            known_later.add(node)
    return known_later


def lower_propensity(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Lower `propensity(x)` to a placeholder, since the rule of x may not be compiled yet."""
    subject = expr.args[0]
    variable = lowering.variable(subject)
    if variable is None or not variable.levels or variable.name != subject.value:
        raise DesignError(f"propensity needs an assigned variable with levels; {subject.value!r} is not one.")
    if not context.earlier and lowering.owner is not None:
        raise DesignError(
            "propensity is an earlier row's, so it belongs inside a summary, as in "
            f"past.sum(y / propensity({variable.name}), by={variable.name})."
        )
    lowering.column(subject, "code", context)  # notes the read
    lowering.propensities.setdefault(variable.name, expr.span)
    return Lowered(lowering.build.node("propensity", value=variable.name))


def resolve_propensities(shared: Compilation, rules: dict[str, Rule]) -> dict[str, Rule]:
    """Feed the records of propensities, and return the rules with the reads that those bring."""
    _require_computable_propensities(rules)
    build = shared.build
    for record, name in shared.propensities.items():
        rule = rules[name]
        if rule.without_noise is not None:  # otherwise, only an unused definition reads it
            weights = rule.without_noise[0]
            own_weight = build.node("take", weights, rule.column, width=0)
            total_weight = build.node("total", weights, width=0)
            propensity = build.node("/", own_weight, total_weight)
            record.feeds = (Feed((propensity,)),)

    resolved = {}
    for name, rule in rules.items():
        resolved[name] = replace(rule, reads=(*rule.reads, *_inherited_reads(rule, rules)))
    return resolved


def _require_computable_propensities(rules: dict[str, Rule]) -> None:
    for rule in rules.values():
        for name, span in rule.propensities:
            cause = _why_no_propensity(rules[name])
            if cause is not None:
                message = f"propensity({name}) can't be worked out from the log: {cause}."
                raise error_at(message, span or rule.variable.span)


def _why_no_propensity(rule: Rule) -> str | None:
    if not rule.known:
        return "its weights are Logged. Declare that column as a Covariate, and read it"
    if rule.without_noise is None:
        return "its weights have unlogged noise. Use prob_best without draws=, or log the noise"
    if not rule.row_by_row:
        return "a Quota's or a cluster's rows aren't drawn one by one. Use a Categorical"
    return None


def _inherited_reads(rule: Rule, rules: dict[str, Rule]) -> list[Read]:
    """Return what the rule reads only through propensities. To read one is to read all that its rule did."""
    inherited = []
    already_read = {read.name for read in rule.reads if read.earlier and not read.tie}
    visited: set[str] = set()
    to_visit = list(rule.propensities)
    while to_visit:
        name, span = to_visit.pop()
        if name in visited:
            continue
        visited.add(name)
        source = rules[name]
        work_limit.spend(work_limit.INHERIT_READS + len(source.reads))
        to_visit += [(other, span) for other, _ in source.propensities]
        for read in source.reads:
            if read.name not in already_read:
                already_read.add(read.name)
                inherited.append(Read(read.name, earlier=True, through=f"propensity({name})", span=span))
    return inherited
