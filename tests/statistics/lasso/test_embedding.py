"""Starting R leaves the program's own settings as they were."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import locale, os, signal, subprocess
from concurrent.futures import ThreadPoolExecutor
from tests.statistics.lasso.cases import seeded_case

def settings():
    inherited = subprocess.check_output(["env"], text=True).splitlines()
    variables = {*inherited, *map("=".join, os.environ.items())}
    return variables | {locale.setlocale(locale.LC_ALL), signal.getsignal(signal.SIGINT)}

interrupts, case = [], seeded_case(1)
signal.signal(signal.SIGINT, lambda *_: interrupts.append(1))
before = settings()
assert CALL.any()
print(*{str(setting).partition("=")[0] for setting in before ^ settings()})
signal.raise_signal(signal.SIGINT)
assert interrupts
"""


@pytest.mark.parametrize(
    "call", ["case.fit('glmnet')", "ThreadPoolExecutor().submit(case.fit, 'glmnet').result()"]
)
def test_only_the_variables_that_locate_r_are_added(with_glmnet, pytestconfig, call):
    inherited = {
        name: os.environ[name] for name in ("PATH", "HOME", "R_HOME", "R_LIBS") if name in os.environ
    }
    changed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM.replace("CALL", call)],
        env=inherited | {"LANG": "C.UTF-8", "LD_LIBRARY_PATH": "/opt/own"},
        cwd=pytestconfig.rootpath,
        text=True,
    )
    assert set(changed.split()) <= {"R_HOME", "R_ARCH", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR"}
