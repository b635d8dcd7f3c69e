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
from artstat.inference.sequential.look_points import in_words
from artstat.inference.sequential.result import decision_in_words
from artstat.live.experiment import Experiment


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

    parser = _add_command_on_file(group, "look", _look)
    add_flags(parser, Experiment.look)
    add_plot_and_json(parser)

    parser = _add_command_on_file(group, "status", _status)
    parser.add_argument("--json", action="store_true", help="print the status as JSON")

    parser = _add_command_on_file(group, "export", _export)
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
        trial.record(arguments.id, **outcomes)
        return
    count = trial.record_batch(arguments.table, **typed_keywords(arguments, trial.record_batch))
    print(f"New outcomes: {count:,}")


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
    next_look = status["next_look"]
    print(f"Plan: {plan['formula']}, with looks at {in_words(plan['looks'])} rows")
    print(f"Plan fingerprint: {plan['fingerprint']}")
    if next_look is not None and next_look <= status["assigned"]:
        print("A look is due. Run `artstat experiment look`.")
    else:
        print(
            decision_in_words(status["decision"], status["stopped_at"], status["pvalue"], next_look, "rows")
        )


def _export(arguments: argparse.Namespace) -> None:
    """Write the log as CSV."""
    write_table(Experiment(arguments.file).data(), arguments.output)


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
