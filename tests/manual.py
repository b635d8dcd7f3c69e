"""Running a page's examples as a reader would: from top to bottom, each language in an empty folder."""

import itertools
import os
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUN = ("python", "console")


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
