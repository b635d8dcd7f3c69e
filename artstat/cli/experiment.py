"""The commands that run an experiment."""

import argparse
import json
import os
from collections.abc import Callable, Mapping
from typing import Any

from artstat.cli.arguments import add_command, add_command_group, add_design, read_design
from artstat.cli.flags import add_flags, typed_keywords
from artstat.cli.formulas import add_formula
from artstat.cli.output import add_output_file, add_plot_and_json, show, write_table
from artstat.data.io.outputs import check_output
from artstat.errors import ArtError
from artstat.inference.sequential.look_points import at_in_words
from artstat.inference.sequential.result import decision_in_words
from artstat.live.experiment import Experiment
from artstat.live.looks import LAST
from artstat.live.outcome_inputs import FINAL, KNOWN_AT


def add_commands(commands: Any) -> None:
    group = add_command_group(commands, "experiment", "Run an experiment, with its log in one file.")

    parser = _add_command_on_file(group, "init", _init)
    add_design(parser)
    parser.add_argument(
        "--seed",
        type=int,
        dest="rng",
        metavar="N",
        help="makes the assignments predictable, for a rehearsal; by default the seed is secret",
    )

    parser = _add_command_on_file(group, "plan", _plan)
    add_formula(parser)
    add_flags(parser, Experiment.plan)

    parser = _add_command_on_file(group, "assign", _assign)
    _add_units(parser, "covariates")
    add_output_file(parser, metavar="CSV")

    parser = _add_command_on_file(group, "record", _record)
    _add_units(parser, "outcomes")
    parser.add_argument(
        "--known-at", metavar="TIME", help="when the outcomes were known; with --from, it may name a column"
    )
    parser.add_argument(
        "--final",
        nargs="?",
        const=True,
        metavar="COLUMN",
        help="a censored time will never be extended; with --from, a column may say for which units",
    )

    parser = _add_command_on_file(group, "records", _records)
    add_output_file(parser, metavar="CSV")

    parser = _add_command_on_file(group, "look", _look)
    add_flags(parser, Experiment.look)
    add_plot_and_json(parser)

    parser = _add_command_on_file(group, "status", _status)
    parser.add_argument("--json", action="store_true", help="print the status as JSON")

    parser = _add_command_on_file(group, "export", _export)
    parser.add_argument(
        "--look", type=_parse_look, metavar="N", help=f"the log as a look saw it: its number, or {LAST}"
    )
    add_output_file(parser, metavar="CSV")


def _add_command_on_file(
    group: Any, name: str, run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    parser = add_command(group, name, run)
    parser.add_argument("file", metavar="FILE", help="the experiment's file, such as trial.db")
    return parser


def _add_units(parser: argparse.ArgumentParser, kind_of_values: str) -> None:
    """One unit with its values, or a table of units."""
    parser.add_argument("id", nargs="?", metavar="UNIT", help="one unit's id")
    parser.add_argument("values", nargs="*", metavar="NAME=VALUE", help=f"its {kind_of_values}")
    parser.add_argument(
        "--from", dest="table", metavar="TABLE", help=f"a file of units and their {kind_of_values}"
    )
    parser.add_argument("--unit", metavar="COLUMN", help="the table's column of ids (default: unit)")


def _parse_look(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _init(arguments: argparse.Namespace) -> None:
    """Start an experiment."""
    existed = os.path.exists(os.path.expanduser(arguments.file))
    trial = Experiment(arguments.file, read_design(arguments.design), rng=arguments.rng)
    verb = "already runs" if existed else "now runs"
    print(f"{arguments.file} {verb} the design {trial.design.fingerprint}")


def _plan(arguments: argparse.Namespace) -> None:
    """Store the sequential test to run, before the first assignment."""
    trial = Experiment(arguments.file)
    planned = trial.plan(arguments.formula, **typed_keywords(arguments, trial.plan))
    print(planned.summary())
    print(f"  Plan fingerprint: {trial.status()['plan']['fingerprint']}")


def _assign(arguments: argparse.Namespace) -> None:
    """Assign one unit and print JSON, or a table of units and write CSV."""
    trial = Experiment(arguments.file)
    covariates = _values_of_unit(arguments)
    if arguments.table is None:
        if arguments.output:
            raise ArtError("--output goes with --from. One unit's assignment is printed.")
        print(json.dumps(trial.assign(arguments.id, **covariates)))
        return
    if arguments.output:  # before any unit is assigned
        check_output(arguments.output, ".csv")
    assigned = trial.assign_batch(arguments.table, **typed_keywords(arguments, trial.assign_batch))
    write_table(assigned, arguments.output)


def _record(arguments: argparse.Namespace) -> None:
    """Record one unit's outcomes, or a table of them: all or nothing."""
    trial = Experiment(arguments.file)
    outcomes = _values_of_unit(arguments)
    if arguments.table is None:
        trial.record(arguments.id, **_with_options(outcomes, arguments))
        return
    count = trial.record_batch(arguments.table, **typed_keywords(arguments, trial.record_batch))
    print(f"New outcomes: {count:,}")


def _with_options(outcomes: dict[str, str], arguments: argparse.Namespace) -> dict[str, Any]:
    """One unit's keywords. An option may also be typed among them, as in known_at=12."""
    if isinstance(arguments.final, str):
        raise ArtError(f"For one unit, --final takes no value; got {arguments.final!r}. Put it last.")
    keywords: dict[str, Any] = dict(outcomes)
    for name in (KNOWN_AT, FINAL):
        value = getattr(arguments, name)
        if value is not None:
            if name in keywords:
                raise ArtError(f"{name} is given twice: as a flag, and as {name}=. Give it once.")
            keywords[name] = value
    return keywords


def _records(arguments: argparse.Namespace) -> None:
    """Write every value that was ever recorded as CSV, with each stage of a follow-up."""
    write_table(Experiment(arguments.file).records(), arguments.output)


def _look(arguments: argparse.Namespace) -> None:
    """Take and record the plan's looks that are due, and show all so far."""
    trial = Experiment(arguments.file)
    show(trial.look(**typed_keywords(arguments, trial.look)), arguments)


def _status(arguments: argparse.Namespace) -> None:
    """Show how far the experiment has come."""
    status = Experiment(arguments.file).status()
    if arguments.json:
        print(json.dumps(status, indent=2))
        return
    assigned = f"Assigned: {status['assigned']:,}"
    if status["planned"] is not None:
        assigned += f" of {status['planned']:,} planned"
    print(assigned)
    if status["batch"] is not None:
        print(f"Batch: {status['batch']}")
    _print_counts("Recorded", status["recorded"])
    if status["followed"]:
        print(f"Still followed: {status['followed']:,}")
    for variable, counts in status["levels"].items():
        _print_counts(variable, counts)
    print(f"Fingerprint: {status['fingerprint']}")
    if status.get("plan"):
        _print_plan(status)


def _print_counts(title: str, counts: Mapping[Any, int]) -> None:
    listed = ", ".join(f"{name} ({count:,})" for name, count in counts.items())
    print(f"{title}: {listed}")


def _print_plan(status: Mapping[str, Any]) -> None:
    plan = status["plan"]
    clock = plan["clock"]
    print(f"Plan: {plan['formula']}, with looks at {at_in_words(plan['looks'], clock)}")
    print(f"Plan fingerprint: {plan['fingerprint']}")
    if status["look_is_due"]:
        print("A look is due. Run `artstat experiment look`.")
        return
    print(
        decision_in_words(
            status["decision"], status["stopped_at"], status["pvalue"], status["next_look"], clock
        )
    )
    if status["waiting"]:
        print(status["waiting"].replace("final=True", "--final").replace("as_of=", "--as-of"))


def _export(arguments: argparse.Namespace) -> None:
    """Write the log as CSV."""
    write_table(Experiment(arguments.file).data(look=arguments.look), arguments.output)


def _values_of_unit(arguments: argparse.Namespace) -> dict[str, str]:
    """The NAME=VALUE pairs, once it is clear that the user gave either one unit or a table."""
    has_unit = arguments.id is not None
    has_table = arguments.table is not None
    if has_unit == has_table:
        raise ArtError("Give either one UNIT with its NAME=VALUE pairs, or --from TABLE.")
    if has_unit and arguments.unit is not None:
        raise ArtError("--unit names a column of the --from table. Give one unit's id without it.")
    values: dict[str, str] = {}
    for pair in arguments.values:
        name, equals, value = pair.partition("=")
        if not name or not equals or name in values:
            raise ArtError(f"Write each value once, as NAME=VALUE; got {pair!r}.")
        if name == "unit":
            raise ArtError(f"Give the unit's id once, first, and without unit=; got {pair!r}.")
        values[name] = value
    return values
