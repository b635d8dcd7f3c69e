import os
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

import artstat as art
from artstat.live import store
from tests.live.replaying import THOMPSON


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (PureWindowsPath(r"\\server\share\my trial.db"), "file:////server/share/my%20trial.db"),
        (PureWindowsPath(r"C:\Users\Łukasz\trial.db"), "file:///C:/Users/%C5%81ukasz/trial.db"),
        (PureWindowsPath(r"\\?\C:\trial.db"), "file:////%3F/C:/trial.db"),
        (PurePosixPath("/home/a\\b.db"), "file:///home/a%5Cb.db"),
    ],
)
def test_an_address_never_has_a_host(path, address):
    assert store.address(path) == address


def test_sqlite_opens_a_path_that_starts_like_a_share(path):
    art.Experiment(path, THOMPSON)
    with store.transaction(Path(f"/{path}"), write=False) as connection:
        assert store.read_header(connection, path).fingerprint == THOMPSON.fingerprint


@pytest.mark.parametrize("name", ["a?mode=ro.db", "50%41 #1.db", "Łódź.db", "~trial.db"])
def test_any_name_is_the_files_own(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    art.Experiment(name, THOMPSON).assign(1)
    assert os.listdir() == [name] and store.is_database(name)


def test_a_tilde_is_the_home_folder(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    (folder / "trial.art").write_text(str(THOMPSON))
    trial = art.Experiment("~/trial.db", art.load("~/trial.art"))
    assert art.load(Path("~/trial.art")) == THOMPSON
    trial.assign(1)
    trial.export("~/log.csv")
    trial.assign_batch("~/log.csv")
    assert sorted(os.listdir(folder)) == ["log.csv", "trial.art", "trial.db"]
