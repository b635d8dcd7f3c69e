"""The commands that run an experiment."""

import argparse
import json
import os
from typing import Any

from artstat.cli.output import write_table
from artstat.cli.shared import add_design, add_options, add_output, command, given, read_design, show
from artstat.data.io.outputs import check_output
from artstat.errors import ArtError
from artstat.inference.sequential.looks import in_words
from artstat.inference.sequential.result import decision_in_words
from artstat.live.experiment import Experiment


def add_commands(commands: Any) -> None:
    about = "Run an experiment, with its log in one file."
    group = commands.add_parser("experiment", help=about, description=about)
    actions = group.add_subparsers(title="commands", required=True, metavar="COMMAND")
    parsers = {
        run: command(actions, run.__name__, run) for run in (init, plan, assign, record, look, status, export)
    }
    for parser in parsers.values():
        parser.add_argument("file", metavar="FILE", help="the experiment's file, such as trial.db")

    add_design(parsers[init])
    seed = "makes the assignments predictable, for a rehearsal; by default the seed is secret"
    parsers[init].add_argument("--seed", type=int, dest="rng", metavar="N", help=seed)
    parsers[plan].add_argument("formula", metavar="FORMULA", help='a patsy formula, such as "y ~ arm"')
    add_options(parsers[plan], Experiment.plan)
    add_options(parsers[look], Experiment.look)
    add_output(parsers[look])
    for run, values in ((assign, "covariates"), (record, "outcomes")):
        parser = parsers[run]
        parser.add_argument("id", nargs="?", metavar="UNIT", help="one unit's id")
        parser.add_argument("values", nargs="*", metavar="NAME=VALUE", help=f"its {values}")
        parser.add_argument(
            "--from", dest="table", metavar="TABLE", help=f"a file of units and their {values}"
        )
        parser.add_argument("--unit", metavar="COLUMN", help="the table's column of ids (default: unit)")
    for run in (assign, export):
        parsers[run].add_argument("-o", "--output", metavar="CSV", help="default: standard output")
    parsers[status].add_argument("--json", action="store_true", help="print the status as JSON")


def init(arguments: argparse.Namespace) -> None:
    """Start an experiment."""
    existed = os.path.exists(os.path.expanduser(arguments.file))
    trial = Experiment(arguments.file, read_design(arguments.design), rng=arguments.rng)
    print(
        f"{arguments.file} {'already runs' if existed else 'now runs'} the design {trial.design.fingerprint}"
    )


def plan(arguments: argparse.Namespace) -> None:
    """Store the sequential test to run, before the first assignment."""
    trial = Experiment(arguments.file)
    print(trial.plan(arguments.formula, **given(arguments, trial.plan)).summary())
    print(f"  Plan fingerprint: {trial.status()['plan']['fingerprint']}")


def look(arguments: argparse.Namespace) -> None:
    """Take and record the plan's looks that are due, and show all so far."""
    trial = Experiment(arguments.file)
    show(trial.look(**given(arguments, trial.look)), arguments)


def assign(arguments: argparse.Namespace) -> None:
    """Assign one unit and print JSON, or a table of units and write CSV."""
    trial, covariates = Experiment(arguments.file), _values(arguments)
    if arguments.table is None:
        if arguments.output:
            raise ArtError("--output goes with --from. One unit's assignment is printed.")
        print(json.dumps(trial.assign(arguments.id, **covariates)))
        return
    if arguments.output:  # before any unit is assigned
        check_output(arguments.output, ".csv")
    write_table(trial.assign_batch(arguments.table, **given(arguments, trial.assign_batch)), arguments.output)


def record(arguments: argparse.Namespace) -> None:
    """Record one unit's outcomes, or a table of them: all or nothing."""
    trial, outcomes = Experiment(arguments.file), _values(arguments)
    if arguments.table is None:
        trial.record(arguments.id, **outcomes)
    else:
        print(
            f"New outcomes: {trial.record_batch(arguments.table, **given(arguments, trial.record_batch)):,}"
        )


def status(arguments: argparse.Namespace) -> None:
    """Show how far the experiment has come."""
    found = Experiment(arguments.file).status()
    if arguments.json:
        print(json.dumps(found, indent=2))
        return
    planned = "" if found["planned"] is None else f" of {found['planned']:,} planned"
    print(f"Assigned: {found['assigned']:,}{planned}")
    if found["batch"] is not None:
        print(f"Batch: {found['batch']}")
    for title, counts in [("Recorded", found["recorded"]), *found["levels"].items()]:
        print(f"{title}: " + ", ".join(f"{name} ({count:,})" for name, count in counts.items()))
    print(f"Fingerprint: {found['fingerprint']}")
    if stored := found.get("plan"):
        print(f"Plan: {stored['formula']}, with looks at {in_words(stored['looks'])} rows")
        print(f"Plan fingerprint: {stored['fingerprint']}")
        is_due = found["next_look"] is not None and found["next_look"] <= found["assigned"]
        decision = decision_in_words(found["stopped_at"], found["pvalue"], found["next_look"])
        print("A look is due. Run `artstat experiment look`." if is_due else decision)


def export(arguments: argparse.Namespace) -> None:
    """Write the log as CSV."""
    write_table(Experiment(arguments.file).data(), arguments.output)


def _values(arguments: argparse.Namespace) -> dict[str, str]:
    if (arguments.id is None) == (arguments.table is None):
        raise ArtError("Give either one UNIT with its NAME=VALUE pairs, or --from TABLE.")
    if arguments.table is None and arguments.unit is not None:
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
