"""Running a page's examples as a reader would: from top to bottom, each language in an empty folder."""

import contextlib
import itertools
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from artstat.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUN = ("python", "console")

# In Bash, it sends its words down a socket, and waits for the exit status and the output.
STAND_IN = r"""
artstat() {
  if [ -n "$ARTSTAT_COMPILE" ]; then  # a setting for the whole process
    "$PYTHON" -m artstat "$@"
    return
  fi
  { printf '%s\0' "$@"; echo; } >&"$SOCKET"
  read -r -u "$SOCKET" status
  cat "$PRINTED"
  return "$status"
}
"""


def examples(page, language):
    """Each block in that language, with the `output` that the page says it prints."""
    blocks = [*BLOCK.findall(page.read_text(encoding="utf-8")), ("", "")]
    return [
        (code, following.strip() if then == "output" else "")
        for (kind, code), (then, following) in itertools.pairwise(blocks)
        if kind == language
    ]


def printed_by(command, programs, folder):
    """`programs` is the folder with `python` and `artstat`."""
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def printed_by_bash(code, folder):
    """Bash runs the code, and this process its `artstat` commands, which take longer to start than to run.

    tests/test_installing.py runs the README's commands as programs of their own.
    """
    ours, theirs = socket.socketpair()
    with ours, tempfile.TemporaryDirectory() as scratch, contextlib.chdir(folder):
        of_command = Path(scratch, "command")
        of_shell = Path(scratch, "shell")
        with theirs, of_shell.open("w") as output:
            variables = {"SOCKET": str(theirs.fileno()), "PRINTED": str(of_command), "PYTHON": sys.executable}
            environment = os.environ | variables
            command = ["bash", "-ec", STAND_IN + code]
            shell = subprocess.Popen(command, env=environment, stdout=output, pass_fds=[theirs.fileno()])

        with ours.makefile(encoding="utf-8") as requests:
            for request in requests:
                *words, _ = request.split("\0")
                with of_command.open("w", encoding="utf-8") as output, contextlib.redirect_stdout(output):
                    status = main(words)
                ours.sendall(f"{status}\n".encode())
        assert shell.wait() == 0
        return of_shell.read_text(encoding="utf-8")
