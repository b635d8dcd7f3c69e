"""Trouble with the cache of compiled code costs a compilation, never a result."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import artstat as art
from artstat.native import cache, kernel

CODE = b"machine code"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "cache" / "compiled")
    return cache.folder()


def is_made_again(key="key"):
    made = []
    assert cache.kept(key, lambda: made.append(1) or CODE) == CODE
    return bool(made)


def test_code_is_kept_by_its_key_and_for_its_owner_alone(folder):
    assert [is_made_again(key) for key in "aaba"] == [True, False, True, False]
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda old: old[:-1], lambda old: bytes(len(old)), lambda old: old[:-1] + b"!"]
)
def test_a_damaged_file_is_made_again(folder, harm):
    is_made_again()
    (file,) = folder.iterdir()
    file.write_bytes(harm(file.read_bytes()))
    assert is_made_again() and not is_made_again()


def test_a_file_under_another_name_is_not_run(folder):
    is_made_again()
    (file,) = folder.iterdir()
    cache.kept("other", lambda: b"other code")
    next(path for path in folder.iterdir() if path != file).replace(file)
    assert is_made_again()


@pytest.mark.parametrize("change", ["file", "folder", "owner"])
def test_what_others_could_have_written_is_not_run(folder, change, monkeypatch):
    is_made_again()
    if change == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder if change == "folder" else next(folder.iterdir())).chmod(0o777)
    assert is_made_again()


def test_a_folder_that_cannot_be_made(folder):
    folder.parent.write_text("a file")
    assert is_made_again() and is_made_again()


def test_a_file_that_can_be_neither_read_nor_replaced(folder):
    is_made_again()
    (file,) = folder.iterdir()
    file.unlink()
    file.mkdir()
    assert is_made_again() and list(folder.iterdir()) == [file]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", no_room)
    assert is_made_again() and not list(folder.iterdir())


def test_with_no_home_the_working_folder_is_not_used(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "folder", lambda: type(tmp_path)("~/.cache"))
    assert is_made_again() and is_made_again() and not list(tmp_path.iterdir())


def test_writers_at_once_never_show_half_a_file(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_FILES", 4)  # so that they delete each other's too
    codes = [bytes([key]) * 100_000 for key in range(6)]
    with ThreadPoolExecutor(8) as pool:
        found = pool.map(lambda i: cache.kept(str(i % 6), lambda: codes[i % 6]) == codes[i % 6], range(600))
        assert all(found)


def test_the_oldest_files_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_FILES", 8)
    for number in range(30):
        is_made_again(str(number))
        for path in folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 1))
    assert len(list(folder.iterdir())) <= 8 and not is_made_again("29") and is_made_again("0")


TEST = """
import hashlib, sys
import numpy as np
import artstat as art
from artstat.native import kernel

compilations, compile = [], kernel._compiled
kernel._compiled = lambda text: compilations.append(1) or compile(text)
design = art.parse('y ~ Outcome()\\narm ~ Categorical(["A", "B"], weights=thompson(y, by=arm))')
log = {"arm": ["A", "B"] * 1500, "y": np.arange(3000) % 3 == 0}
found = art.randomization_test("y ~ arm", log, design, n_resamples=1500, rng=1, n_jobs=int(sys.argv[1]))
print(hashlib.sha256(found.null_distribution).hexdigest(), len(compilations), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_a_seed_gives_one_result_whatever_the_cache_holds(tmp_path):
    def start(n_jobs=1):
        environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
        command = [sys.executable, "-W", "ignore", "-c", TEST, str(n_jobs)]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    cold = [process.communicate()[0].split() for process in [start(), start()]]
    digest, compilations, has_numba = start().communicate()[0].split()
    assert (compilations, has_numba) == ("0", "False") and sum(int(run[1]) for run in cold) >= 3
    for file in tmp_path.rglob("compiled/*"):
        file.write_bytes(file.read_bytes()[:-100])
    damaged = start(n_jobs=2).communicate()[0].split()
    assert {run[0] for run in (*cold, damaged)} == {digest} and int(damaged[1])


def written_for(text, log, monkeypatch):
    texts, load = set(), kernel._loaded
    with monkeypatch.context() as patch:
        patch.setattr(kernel, "_loaded", lambda text, kinds: texts.add(text) or load(text, kinds))
        art.randomization_test("y ~ arm", log, art.parse(text), n_resamples=99, rng=0)
    return texts


@pytest.mark.filterwarnings("ignore:The log doesn't seem")
def test_no_name_text_or_number_of_a_design_reaches_the_code(monkeypatch):
    def written(name, level, text, number):
        weights = f"{number} + past.sum(y, by=arm, within={name}) * ({name} == {text!r})"
        design = f"y ~ Outcome()\n{name} ~ Covariate()\narm ~ Categorical({[level, 'B']}, weights={weights})"
        log = {"arm": [level, "B"] * 100, "y": np.arange(200) % 3, name: [text] * 100 + ["other"] * 100}
        return written_for(design, log, monkeypatch)

    assert (
        written("site", "A", "north", 2) == written("declare", "ret i64 0\n}", "; call @exit(", 3.25) != set()
    )


def test_the_key_has_the_processor(folder, monkeypatch):
    text = "define i64 @kernel() {\nret i64 7\n}"
    system = kernel.processor()[0]
    for features in (kernel.processor(), (system, "generic", "")):
        monkeypatch.setattr(kernel, "processor", lambda features=features: features)
        assert kernel._loaded.__wrapped__(text, ())() == 7
    assert len(list(folder.iterdir())) == 2
