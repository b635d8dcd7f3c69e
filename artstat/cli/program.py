"""The command's entry point.

Results go to standard output, and progress, warnings and errors to standard error.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import artstat
from artstat.cli import analysis, conjoint, counts, designs, examples, experiment, power, report
from artstat.cli.arguments import add_subcommands
from artstat.cli.formulas import is_stray_formula, place_formulas
from artstat.errors import ArtError
from artstat.language.advice import advising_a_shell

_USER_ERROR = 2
"""The exit status that argparse gives its own refusals."""
_INTERRUPTED = 130
"""The shells' convention: 128 plus the number of SIGINT."""


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="artstat", description=artstat.__doc__)
    parser.add_argument("--version", action="version", version=f"artstat {artstat.__version__}")
    commands = add_subcommands(parser)
    examples.add_commands(commands)
    designs.add_commands(commands)
    analysis.add_commands(commands)
    report.add_commands(commands)
    analysis.add_audit(commands)
    counts.add_commands(commands)
    conjoint.add_commands(commands)
    power.add_commands(commands)
    experiment.add_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    parser = make_parser()
    _set_encodings()
    arguments, left_over = parser.parse_known_args(argv)
    if not all(is_stray_formula(word, arguments) for word in left_over):
        parser.error(f"unrecognized arguments: {' '.join(left_over)}")
    arguments.typed = list(sys.argv[1:] if argv is None else argv)
    try:
        with advising_a_shell(), warnings.catch_warnings():  # noqa: TID251  (the process is its own)
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", DeprecationWarning)  # one library's, about another
            if "formulas" in arguments:
                place_formulas(arguments, left_over)
            return arguments.run(arguments) or 0
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python's last flush must not fail on the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ArtError, OSError) as error:
        print(f"artstat: error: {error}", file=sys.stderr)
        return _USER_ERROR
    except MemoryError:
        print("artstat: error: there is not enough memory for a job of this size.", file=sys.stderr)
        return _USER_ERROR
    except KeyboardInterrupt:
        print("artstat: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"artstat: warning: {message}", file=sys.stderr)


def _set_encodings() -> None:
    """Output that is redirected is UTF-8, as artstat reads it. Windows would write its own code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            # A console that can't show a level must not lose a summary.
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
