"""Read every file in a folder, in a process with limited memory and processor time."""

import resource
import sys
import warnings
from pathlib import Path

from artstat.data import read_table
from artstat.errors import ArtError

MEMORY, SECONDS_PER_FILE = 4 * 2**30, 30


def answers_given(source):
    """How many questions about the source were answered, each with one value per row."""
    try:
        table = read_table(source, expected=["a"])
    except ArtError:
        return 0
    return answers_about(table)


def outcome(path):
    """The number of answers, or else the refusal."""
    try:
        return answers_about(read_table(path, expected=["a"]))
    except ArtError as error:
        return ascii(str(error))


def answers_about(table):
    questions = [
        table.values,
        table.groups,
        table.ranks,
        lambda name: table.as_compared(name, ["A", "007"]),
        lambda name: table.numbers(name, allow_missing=True),
        lambda name: table.codes(name, ["A", 1, 2.5, False]),
    ]
    answered = 0
    for name in table.frame.columns[:4]:
        assert table.holds_dates(name) in (True, False)
        for ask in questions:
            try:
                answer = ask(name)
            except ArtError:
                continue
            assert answer is None or len(answer) == len(table)
            answered += 1
    return answered


def cap(kind, most):
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    cap(resource.RLIMIT_DATA, MEMORY)
    for path in sorted(Path(sys.argv[1]).iterdir()):
        cap(resource.RLIMIT_CPU, int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + SECONDS_PER_FILE)
        print(path.name, end=" ", flush=True)
        print(outcome(path), flush=True)
