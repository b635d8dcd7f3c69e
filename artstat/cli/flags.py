"""The flags that stand for the keywords of artstat's functions.

A command gets its flags from its function's signature, and passes on only those that were typed. So the
function owns the defaults.
"""

import argparse
import inspect
import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.cli import keyed_values
from artstat.compiler.design import Design, graph_of
from artstat.data.clock import as_moment
from artstat.errors import ArtError
from artstat.estimation.metrics import DIRECTIONS
from artstat.estimation.scales import SCALES
from artstat.inference.corrections import CORRECTIONS
from artstat.inference.null import ALTERNATIVES
from artstat.inference.options import METHOD_NAMES
from artstat.inference.sequential.look_points import CLOCKS
from artstat.inference.sequential.spending import SPENDING
from artstat.statistics.base import NAMED
from artstat.study.verdicts import ACCEPTABLE

STATISTIC_HELP = f"{', '.join(sorted(NAMED))}; or several to combine, as in f,max_z"
_BY_OUTCOME = "once for all outcomes, or repeated as OUTCOME=VALUE"
_NO_LIMIT = ("", "none", "na")


class _Once(argparse.Action):
    """For a flag that a user may repeat in the hope of having both. argparse would keep only the last."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"Give {option_string} once. It takes one {str(self.metavar).lower()}.")
        setattr(namespace, self.dest, values)


@dataclass(frozen=True)
class Flag:
    """The fields from `metavar` to `choices` are argparse's."""

    spelling: str
    metavar: str | None
    help: str
    action: str | type[argparse.Action] | None = None
    nargs: int | str | None = None
    type: Callable[[str], Any] | None = None
    choices: Sequence[str] | None = None
    help_on_default: str | None = None
    """What happens without the flag, for a function whose default is None."""
    other_spellings: Sequence[str] = ()

    def add_to(self, parser: argparse.ArgumentParser, keyword: str, default: Any) -> None:
        text = self.help
        if type(default) in (str, int, float):  # which leaves out a switch's False
            text += f" (default: {default})"
        elif self.help_on_default:
            text += f"; by default {self.help_on_default}"
        settings: dict[str, Any] = {
            "metavar": self.metavar,
            "action": "extend" if self.nargs == "+" else self.action,  # so that a repeat adds to the list
            "nargs": self.nargs,
            "type": self.type,
            "choices": self.choices,
        }
        # argparse refuses a setting that doesn't go with the action, even if it is None.
        settings = {name: value for name, value in settings.items() if value is not None}
        is_required = default is inspect.Parameter.empty
        spellings = [self.spelling, *self.other_spellings]
        # Even a switch is None unless it was typed.
        parser.add_argument(
            *spellings, dest=keyword, default=None, required=is_required, help=text, **settings
        )


def _comma_separated(text: str) -> list[str]:
    """A comma at the end makes a list of one."""
    return text.strip(",").split(",")


def _parse_stages(text: str) -> int | list[int]:
    try:
        if "," in text:
            return [int(row) for row in _comma_separated(text)]
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a count, or row numbers with commas; got {text!r}") from None


def parse_moment(text: str) -> float | str:
    """A number, or a date as ISO text."""
    try:
        number = int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        number = None
    try:
        return as_moment(text if number is None else number, "A time")
    except ArtError:
        raise argparse.ArgumentTypeError(
            f"give a number, or a date as in 2024-06-30 or 2024-06-30T17:00; got {text!r}"
        ) from None


def _parse_looks(text: str) -> int | list[float | str]:
    if text.isdecimal():
        return int(text)
    try:
        return [parse_moment(look) for look in _comma_separated(text)]
    except argparse.ArgumentTypeError:
        advice = f"give a count; or with commas, numbers or dates as in 2024-06-30,2024-12-31; got {text!r}"
        raise argparse.ArgumentTypeError(advice) from None


def _parse_futility(text: str) -> float | list[float | None]:
    """An empty place counts as a look, so that the later numbers stay with theirs."""
    try:
        if "," not in text:
            return float(text)
        entries = [entry.strip().lower() for entry in text.removesuffix(",").split(",")]
        return [None if entry in _NO_LIMIT else float(entry) for entry in entries]
    except ValueError:
        advice = f"give a p-value, or one for each look as in none,0.5,0.3; got {text!r}"
        raise argparse.ArgumentTypeError(advice) from None


def _parse_spending(text: str) -> str | list[float]:
    """Anything but numbers is taken for the name of a rule."""
    try:
        return [float(error) for error in _comma_separated(text)]
    except ValueError:
        return text


def _parse_restriction(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'give JSON in single quotes, as in {{"Job": "Doctor", "Education": "School"}}; got {text!r}'
        ) from None


def parse_statistic(text: str) -> str | list[str]:
    if "," in text:
        return [name.strip() for name in text.split(",")]
    return text


_FLAGS = {
    # What is tested or estimated
    "target": Flag("--target", "NAME", "the variable in question; repeat it for several", action="append"),
    "targets": Flag(
        "--target", "NAME", "a variable to test; repeat it (default: all in the formula)", action="append"
    ),
    "levels": Flag("--levels", "LEVEL", "compare only these levels", nargs="+"),
    "subset": Flag(
        "--subset", "CONDITION", 'the rows whose outcomes count, such as "age > 40"', action=_Once
    ),
    "control": Flag("--control", "LEVEL", "compare each level with this one only"),
    "level": Flag("--level", "LEVEL", "the level whose effect is wanted"),
    "reference": Flag(
        "--reference",
        "LEVEL",
        "the level or policy to compare with; for several variables, repeat VARIABLE=LEVEL",
        action="append",
    ),
    "by": Flag("--by", "COLUMN", "estimate within its groups; may be repeated", action="append"),
    "scale": Flag("--scale", "SCALE", f"{', '.join(SCALES)}; {_BY_OUTCOME}", action="append"),
    "per": Flag(
        "--per", "COLUMN", f"divide the outcome's total by this column's; {_BY_OUTCOME}", action="append"
    ),
    "better": Flag(
        "--better",
        "SIDE",
        f"{' or '.join(DIRECTIONS)}, or for survival, longer or shorter; {_BY_OUTCOME}",
        action="append",
    ),
    "margin": Flag(
        "--margin",
        "M",
        f"how much worse than no effect is acceptable, on the effect's scale; {_BY_OUTCOME}",
        action="append",
    ),
    "policies": Flag(
        "--policy",
        "NAME=RULE",
        "compare policies in place of the levels; repeat it, or give one JSON object of them all. A RULE is "
        "a level, a column of levels, or shares as in A:0.5,B:0.5 or in JSON",
        action="append",
        other_spellings=["--policies"],
    ),
    # How
    "alpha": Flag("--alpha", "P", "the test's level, which is its rate of false alarms", type=float),
    "confidence": Flag("--confidence", "P", "the confidence level", type=float),
    "correction": Flag("--correction", None, "for the number of tests", choices=list(CORRECTIONS)),
    "statistic": Flag("--statistic", "NAME", STATISTIC_HELP, type=parse_statistic),
    "alternative": Flag(
        "--alternative",
        None,
        "which values of the statistic are extreme",
        choices=ALTERNATIVES,
        help_on_default="mean_difference is two-sided",
    ),
    "method": Flag(
        "--method", None, "how copies are drawn; auto chooses from the design", choices=METHOD_NAMES
    ),
    "stages": Flag(
        "--stages", "N", "their number; or, as in 100,250, the rows after which one ends", type=_parse_stages
    ),
    "looks": Flag(
        "--looks",
        "LOOKS",
        "the rows at each look, as in 100,200,300; their shares of n; a count of even looks; dates, as in "
        "2024-06-30,2024-12-31; or what --clock counts",
        type=_parse_looks,
    ),
    "clock": Flag(
        "--clock", None, "what --looks counts", choices=CLOCKS, help_on_default="rows, unless they are dates"
    ),
    "futility": Flag(
        "--futility",
        "P",
        "give up at a look whose p-value is above this; or one for each look before the last, as in none,0.5",
        type=_parse_futility,
    ),
    "as_of": Flag(
        "--as-of",
        "TIME",
        "the time or date up to which the log is complete",
        type=parse_moment,
        help_on_default="the latest in the log",
    ),
    "final": Flag(
        "--final",
        None,
        "no more rows or outcomes will come, so the next look is the last",
        action="store_true",
    ),
    "spending": Flag(
        "--spending",
        "RULE",
        f"{', '.join(SPENDING)}, or the error spent by each look, as in 0.01,0.02,0.05",
        type=_parse_spending,
    ),
    "by_level": Flag(
        "--by-level", None, "also give each level's share, chances and estimate", action="store_true"
    ),
    "anytime": Flag("--anytime", None, "give intervals that hold at every look at once", action="store_true"),
    "tolerance": Flag("--tolerance", "D", "how far a logged propensity may be off", type=float),
    # The log's columns
    "propensity": Flag(
        "--propensity",
        "COLUMN",
        "the probability of each row's own level; for several, repeat VARIABLE=COLUMN",
        action="append",
    ),
    "weights": Flag("--weights", "COLUMN", "the one with the survey weights", action=_Once),
    "cluster": Flag("--cluster", "COLUMN", "cluster the errors by it", action=_Once),
    "order_by": Flag("--order-by", "COLUMN", "the order of assignment; may be repeated", action="append"),
    "accept": Flag(
        "--accept",
        "CHECK",
        f"go on though it fails: {', '.join(ACCEPTABLE)}; or several, as in fit,size",
        action="extend",
        type=_comma_separated,
    ),
    # Counts
    "total": Flag("--total", "COLUMN", "the one with each row's number of people", action=_Once),
    "successes": Flag("--successes", "COLUMN", "the one with how many of them had a success", action=_Once),
    "cumulative": Flag(
        "--cumulative",
        None,
        "whether the counts are running totals from the start",
        action=argparse.BooleanOptionalAction,
        help_on_default="counts that look so are refused",
    ),
    # Conjoints
    "respondent": Flag("--respondent", "COLUMN", "the one that identifies the respondent"),
    "task": Flag("--task", "COLUMN", "the one with the task's number"),
    "profile": Flag(
        "--profile", "COLUMN", "the one with the profile's place; the first in order is the left"
    ),
    "choice": Flag("--choice", "COLUMN", "the one with 1 for the chosen profile"),
    "attributes": Flag("--attributes", "NAME", "the columns that are attributes", nargs="+"),
    "choices": Flag("--choices", "COLUMN", "each task's answer, in task order", nargs="+"),
    "ratings": Flag(
        "--ratings", "COLUMN", "each task's left rating and then its right, in task order", nargs="+"
    ),
    "keep": Flag("--keep", "COLUMN", "other columns to carry along", nargs="+"),
    "answers": Flag("--answers", "ANSWER", "the two that mean left and right", nargs=2),
    "prefix": Flag("--prefix", "LETTER", "which conjoint to read, if the export has several"),
    "outcome": Flag("--outcome", "NAME", "the choice or the rating; may be repeated", action="append"),
    "restrictions": Flag(
        "--restriction",
        "JSON",
        'levels that never occur together, as in {"Job": ["Doctor"], "Education": ["School"]}; may be '
        "repeated",
        action="append",
        type=_parse_restriction,
    ),
    "redraw": Flag(
        "--redraw", "NAME", "the attributes that were drawn again if a profile was forbidden", nargs="+"
    ),
    "checks": Flag("--checks", "NAME", "some of profile_order, carryover and fatigue", nargs="+"),
    # The run
    "title": Flag("--title", "TEXT", "the report's heading"),
    "n_experiments": Flag("--experiments", "N", "how many to simulate", type=int),
    "n_resamples": Flag("--resamples", "B", "the number of copies", type=int),
    "n_jobs": Flag("--jobs", "N", "processes to use; -1 for one per core", type=int),
    "checkpoint": Flag("--checkpoint", "FILE", "keep finished work here, and resume from it"),
    "rng": Flag("--seed", "N", "fixes the result", type=int, help_on_default="one is chosen and reported"),
}
"""Each flag, by the keyword that it sets."""


def add_flags(
    parser: argparse.ArgumentParser, function: Callable[..., Any], but: Collection[str] = ()
) -> None:
    """Add a flag for each of the function's keywords that has one."""
    for keyword, default in _keyword_defaults(function).items():
        if keyword in _FLAGS and keyword not in but:
            _FLAGS[keyword].add_to(parser, keyword, default)


def typed_keywords(arguments: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """Those of the function's keywords that the user gave a value."""
    typed = {}
    for keyword in _keyword_defaults(function):
        value = getattr(arguments, keyword, None)
        if value is not None:
            typed[keyword] = value
    for keyword in ("scale", "better"):
        if keyword in typed:
            typed[keyword] = keyed_values.word_by_outcome(typed[keyword], f"--{keyword}")
    if "margin" in typed:
        typed["margin"] = keyed_values.number_by_outcome(typed["margin"], "--margin")
    return typed


def typed_keywords_for(
    design: Design, arguments: argparse.Namespace, function: Callable[..., Any]
) -> dict[str, Any]:
    """As `typed_keywords`, with the flags that can be read only beside the design."""
    typed = typed_keywords(arguments, function)
    if "per" in typed:
        outcomes = keyed_values.outcome_names(arguments.formulas, design)
        typed["per"] = keyed_values.column_by_outcome(typed["per"], "--per", outcomes)
    if "policies" in typed:
        typed["policies"] = keyed_values.rules_by_policy(typed["policies"], design)
    if "reference" in typed:
        policies = typed.get("policies", {})
        # An interval is for one `level`. Like other flags, its reference is the last that was typed.
        typed["reference"] = _reference(typed["reference"], design, policies, takes_last="level" in typed)
    if "propensity" in typed:
        typed["propensity"] = _propensity(typed["propensity"], design)
    return typed


def _keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    defaults = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            defaults[name] = parameter.default
    return defaults


def _reference(
    entries: list[str], design: Design, policies: Collection[str], takes_last: bool
) -> str | dict[str, str]:
    """One level or policy, or a level for each variable. Its own name may have an = in it."""
    last = entries[-1]
    is_level = any(last in rule.variable.levels for rule in graph_of(design).rules.values())
    if all("=" in entry for entry in entries) and not is_level and last not in policies:
        return _by_variable(entries, "--reference")
    if len(entries) > 1 and not takes_last:
        raise ArtError("Give --reference as LEVEL once, or as VARIABLE=LEVEL for each variable.")
    return last


def _propensity(entries: list[str], design: Design) -> str | dict[str, str]:
    """One column, or a column for each variable."""
    names_a_variable = entries[0].partition("=")[0] in graph_of(design).rules
    if len(entries) == 1 and not names_a_variable:
        return entries[0]
    if not all("=" in entry for entry in entries):
        raise ArtError("Give --propensity as COLUMN once, or as VARIABLE=COLUMN for each variable.")
    return _by_variable(entries, "--propensity")


def _by_variable(entries: list[str], flag: str) -> dict[str, str]:
    return keyed_values.each_once([entry.split("=", 1) for entry in entries], flag)
