"""Arguments and output that several commands have in common."""

import argparse
import inspect
import json
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from artstat.compiler.design import Design, example, graph_of, load
from artstat.data.io.outputs import output_file
from artstat.display import plots
from artstat.display.result import Reported, plain
from artstat.errors import ArtError, DesignError
from artstat.estimation.estimating import effects
from artstat.inference.families import CORRECTIONS
from artstat.inference.null import ALTERNATIVES
from artstat.inference.schemes import METHODS
from artstat.inference.sequential.looks import SPENDING
from artstat.live.experiment import Experiment
from artstat.live.store import is_database
from artstat.reporting import report
from artstat.statistics.base import NAMED


def command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], int | None]
) -> argparse.ArgumentParser:
    """A subcommand, described by the docstring of the function that runs it."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    return parser


def add_design(parser: argparse.ArgumentParser) -> None:
    kinds = "an .art file, an experiment file, or the name of a ready-made design"
    parser.add_argument("design", metavar="DESIGN", help=kinds)


def read_design(given: str) -> Design:
    if is_database(given):
        return Experiment(given).design
    if os.path.exists(given) or not given.isidentifier():
        return load(given)
    try:
        return example(given)
    except DesignError as error:
        raise DesignError(f"There is no file {given!r}. {error}") from None


def add_design_and_data(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    formats = (
        "the log: CSV, TSV, Excel (book.xlsx#sheet names a sheet), Parquet, JSON, Stata, SPSS, RDS or RData; "
        "leave it out when DESIGN is an experiment file"
    )
    parser.add_argument("data", nargs="?", metavar="DATA", help=formats)


def read_design_of_log(arguments: argparse.Namespace) -> Design:
    if arguments.data is None and not is_database(arguments.design):
        raise ArtError(
            f"{arguments.design!r} is not an experiment file. "
            "Give both a design and its data, or one experiment file that holds both."
        )
    return read_design(arguments.design)


def read_design_and_data(arguments: argparse.Namespace) -> tuple[Design, Any]:
    design = read_design_of_log(arguments)
    data = arguments.design if arguments.data is None else arguments.data
    return design, Experiment(data, design).data() if is_database(data) else data


def _stages(text: str) -> int | list[int]:
    try:
        return [int(row) for row in text.strip(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a count, or row numbers with commas; got {text!r}") from None


def _looks(text: str) -> int | list[float]:
    try:
        return int(text) if text.isdecimal() else [_number(part) for part in text.strip(",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give rows or shares with commas, or a count; got {text!r}"
        ) from None


def _number(text: str) -> float:
    return int(text) if text.strip().isdecimal() else float(text)


def _spending(text: str) -> str | list[float]:
    try:
        return [float(part) for part in text.strip(",").split(",")]
    except ValueError:
        return text


def _restriction(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'give JSON in single quotes, as in {{"Job": "Doctor", "Education": "School"}}; got {text!r}'
        ) from None


def statistic_names(text: str) -> str | list[str]:
    return [name.strip() for name in text.split(",")] if "," in text else text


STATISTICS = f"{', '.join(sorted(NAMED))}; or several to combine, as in f,max_z"
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "target": ("--target NAME: the variable in question; repeat it for several", {"action": "append"}),
    "targets": (
        "--target NAME: a variable to test; repeat it (default: all in the formula)",
        {"action": "append"},
    ),
    "levels": ("--levels LEVEL: compare only these levels", {"nargs": "+"}),
    "subset": ('--subset CONDITION: the rows whose outcomes count, such as "age > 40"', {}),
    "control": ("--control LEVEL: compare each level with this one only", {}),
    "level": ("--level LEVEL: the level whose effect is wanted", {}),
    "reference": (
        "--reference LEVEL: the level to compare with; for several variables, repeat VARIABLE=LEVEL",
        {"action": "append"},
    ),
    "confidence": ("--confidence P: the confidence level", {"type": float}),
    "correction": ("--correction: for the number of tests", {"choices": list(CORRECTIONS)}),
    "statistic": (f"--statistic NAME: {STATISTICS}", {"type": statistic_names}),
    "alternative": ("--alternative: which values of the statistic are extreme", {"choices": ALTERNATIVES}),
    "method": ("--method: stagewise and weighted allow Assumption 1 to fail", {"choices": list(METHODS)}),
    "stages": (
        "--stages N: their number; or, as in 100,250, the rows after which one ends",
        {"type": _stages},
    ),
    "looks": (
        "--looks ROWS: the rows at each look, as in 100,200,300; their shares of n; or a count of even looks",
        {"type": _looks},
    ),
    "spending": (
        f"--spending RULE: {', '.join(SPENDING)}, or the error spent by each look, as in 0.01,0.02,0.05",
        {"type": _spending},
    ),
    "anytime": ("--anytime: give intervals that hold at every look at once", {"action": "store_true"}),
    "propensity": (
        "--propensity COLUMN: the probability of each row's own level; for several, repeat VARIABLE=COLUMN",
        {"action": "append"},
    ),
    "by": ("--by COLUMN: estimate within its groups; may be repeated", {"action": "append"}),
    "cluster": ("--cluster COLUMN: cluster the errors by it", {}),
    "respondent": ("--respondent COLUMN: the one that identifies the respondent", {}),
    "task": ("--task COLUMN: the one with the task's number", {}),
    "profile": ("--profile COLUMN: the one with the profile's place; the first in order is the left", {}),
    "choice": ("--choice COLUMN: the one with 1 for the chosen profile", {}),
    "attributes": ("--attributes NAME: the columns that are attributes", {"nargs": "+"}),
    "choices": ("--choices COLUMN: each task's answer, in task order", {"nargs": "+"}),
    "ratings": (
        "--ratings COLUMN: each task's left rating and then its right, in task order",
        {"nargs": "+"},
    ),
    "keep": ("--keep COLUMN: other columns to carry along", {"nargs": "+"}),
    "answers": ("--answers ANSWER: the two that mean left and right", {"nargs": 2}),
    "prefix": ("--prefix LETTER: which conjoint to read, if the export has several", {}),
    "outcome": ("--outcome NAME: the choice or the rating; may be repeated", {"action": "append"}),
    "restrictions": (
        '--restriction JSON: levels that never occur together, as in {"Job": ["Doctor"], "Education": '
        '["School"]}; may be repeated',
        {"action": "append", "type": _restriction},
    ),
    "redraw": (
        "--redraw NAME: the attributes that were drawn again if a profile was forbidden",
        {"nargs": "+"},
    ),
    "checks": ("--checks NAME: some of profile_order, carryover and fatigue", {"nargs": "+"}),
    "title": ("--title TEXT: the report's heading", {}),
    "alpha": ("--alpha P: the test's level, which is its rate of false alarms", {"type": float}),
    "tolerance": ("--tolerance D: how far a logged propensity may be off", {"type": float}),
    "n_experiments": ("--experiments N: how many to simulate", {"type": int}),
    "n_resamples": ("--resamples B: the number of copies", {"type": int}),
    "order_by": ("--order-by COLUMN: the order of assignment; may be repeated", {"action": "append"}),
    "n_jobs": ("--jobs N: processes to use; -1 for one per core", {"type": int}),
    "checkpoint": ("--checkpoint FILE: keep finished work here, and resume from it", {}),
    "rng": ("--seed N: fixes the result; by default one is drawn and reported", {"type": int}),
}
"""By the keyword that it sets: a flag with its help, and how it is parsed."""


def _keywords(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def add_options(
    parser: argparse.ArgumentParser, function: Callable[..., Any], but: Collection[str] = ()
) -> None:
    """A flag for each of the function's keywords that has one."""
    for name, default in _keywords(function).items():
        if name in _FLAGS and name not in but:
            usage, _, text = _FLAGS[name][0].partition(": ")
            flag, _, metavar = usage.partition(" ")
            if type(default) in (str, int, float):
                text = f"{text.partition('; by default')[0]} (default: {default})"
            how = _FLAGS[name][1] | ({"metavar": metavar} if metavar else {})
            parser.add_argument(
                flag, dest=name, required=default is inspect.Parameter.empty, help=text, **how
            )


def given(arguments: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """Only the function's keywords that were given, so that it owns the defaults."""
    return {name: x for name in _keywords(function) if (x := getattr(arguments, name, None)) is not None}


def given_for(design: Design, arguments: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """The same, where an option may be given once, or once for each of the design's variables."""
    options = given(arguments, function)
    rules = graph_of(design).rules
    if entries := options.get("reference"):
        is_level = any(entries[-1] in rule.variable.levels for rule in rules.values())
        by_name = all("=" in entry for entry in entries) and not is_level
        if not by_name and function in (effects, report) and len(entries) > 1:
            raise ArtError("Give --reference as LEVEL once, or as VARIABLE=LEVEL for each variable.")
        options["reference"] = dict(entry.split("=", 1) for entry in entries) if by_name else entries[-1]
    if entries := options.get("propensity"):
        if len(entries) == 1 and entries[0].partition("=")[0] not in rules:
            return options | {"propensity": entries[0]}
        if not all("=" in entry for entry in entries):
            raise ArtError("Give --propensity as COLUMN once, or as VARIABLE=COLUMN for each variable.")
        options["propensity"] = dict(entry.split("=", 1) for entry in entries)
    return options


def refuse_overwriting(output: str | None, source: str | None, what: str = "the log") -> None:
    paths = [os.path.expanduser(path) for path in (output, source) if path]
    if len(paths) == 2 and all(map(os.path.exists, paths)) and os.path.samefile(*paths):
        raise ArtError(f"{output!r} is {what} itself, which would be lost. Choose another name.")


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plot", type=os.path.expanduser, metavar="FILE", help="also save a plot (.png, .pdf or .svg)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def show(result: Reported, arguments: argparse.Namespace) -> None:
    """Print a result first, so that a plot which can't be saved doesn't lose it."""
    print(json.dumps(plain(result), indent=2, allow_nan=False) if arguments.json else result.summary())
    if getattr(arguments, "plot", None):
        _save_plot(result, Path(arguments.plot))


def _save_plot(result: Reported, path: Path) -> None:
    path = path if path.suffix else path.with_suffix(".png")
    ending = path.suffix.lower()
    try:
        with plots.detached(), output_file(path, ending) as file:
            result.plot().figure.savefig(file, format=ending.removeprefix("."), dpi=150)
    except ValueError as error:
        raise ArtError(f"The plot can't be saved as {path}: {error}") from None
