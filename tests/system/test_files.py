"""No output destroys an earlier file, or is written under another format's name."""

import os
import resource
import stat
import threading
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.system.files import replacing

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")


@pytest.fixture(autouse=True)
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = art.Experiment("trial.db", art.parse('arm ~ Categorical(["A", "B"])'), rng=1)
    trial.record_batch(trial.assign_batch(range(20)).assign(y=range(20)))
    return trial


@contextmanager
def files_of_at_most(size):
    """The system fails a longer write as it would on a full disk."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "experiment export trial.db -o out.csv",
        "simulate thompson -n 50 -o out.csv",
        "example-data ecmo -o out.csv",
        "conjoint design tasks.csv --outcome chosen -o out.art",
        "test trial.db y~arm --resamples 9 --plot out.png",
        "test trial.db y~arm --resamples 9 --plot out.pdf",
        "report trial.db y~arm --resamples 9 -o out.html",
    ],
)
def test_a_failed_write_leaves_the_earlier_file_and_no_other(line, capsys):
    pd.DataFrame({"chosen": [0, 1], "Sex_left": list("fm"), "Sex_right": list("mf")}).to_csv("tasks.csv")
    assert main(line.split()) == 0
    before = contents()
    with files_of_at_most(20):
        status = main(line.split())
    assert status == 2 and "Any earlier file is as it was" in capsys.readouterr().err
    assert contents() == before


def test_an_interrupted_write_leaves_the_earlier_file():
    Path("log.csv").write_text("earlier")
    before = contents()
    with pytest.raises(KeyboardInterrupt), replacing(Path("log.csv")) as file:
        file.write(b"later")
        raise KeyboardInterrupt
    assert contents() == before


def test_a_checkpoint_that_could_not_grow_resumes():
    study = "y ~ arm", art.example("wei_urn"), art.responses.normal_means([0, 1]), 20
    options = {"n_experiments": 16, "n_resamples": 19, "rng": 1, "keep_pvalues": True}
    whole = art.power(*study, **options, checkpoint="whole.jsonl")
    with (
        files_of_at_most(Path("whole.jsonl").stat().st_size - 100),
        pytest.raises(art.ArtError, match="written"),
    ):
        art.power(*study, **options, checkpoint="cut.jsonl")
    assert art.power(*study, **options, checkpoint="cut.jsonl").pvalues.tolist() == whole.pvalues.tolist()
    assert Path("cut.jsonl").read_bytes() == Path("whole.jsonl").read_bytes()


@pytest.mark.parametrize(
    "name", ["log.xlsx", "log.PARQUET", "log.json", "log.csv.gz", "log.tsv", "design.art"]
)
def test_csv_is_not_written_under_another_formats_name(trial, name):
    Path(name).write_text("earlier")
    Path("panel.csv").write_text("unit\nnew\n")
    before = contents()
    with pytest.raises(art.DataError, match=r"ends in \.csv"):
        trial.export(name)
    assert main(["experiment", "assign", "trial.db", "--from", "panel.csv", "-o", name]) == 2
    assert contents() == before


def test_an_input_is_not_overwritten():
    Path("design.txt").write_text(str(art.example("ecmo")))
    Path("people.csv").write_text("age\n30\n40\n")
    before = contents()
    for output in ("design.txt", "people.csv"):
        assert main(["simulate", "design.txt", "-n", "2", "--covariates", "people.csv", "-o", output]) == 2
    assert contents() == before


def test_a_link_and_its_files_permissions_are_kept(trial):
    Path("private.txt").touch()
    Path("private.txt").chmod(0o660)
    Path("log.csv").symlink_to("private.txt")
    trial.export("log.csv")
    assert Path("log.csv").is_symlink() and len(pd.read_csv("private.txt")) == 20
    assert stat.S_IMODE(Path("private.txt").stat().st_mode) == 0o660


def test_a_read_only_file_is_not_replaced(trial, monkeypatch):
    Path("log.csv").write_text("earlier")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    with pytest.raises(art.DataError, match="Permission denied"):
        trial.export("log.csv")
    assert Path("log.csv").read_text() == "earlier"


def test_a_file_that_a_shell_has_open_is_added_to(trial):
    with open("job.log", "a", buffering=1) as output:
        print("before", file=output)
        trial.export(f"/dev/fd/{output.fileno()}")
        print("after", file=output)
    lines = Path("job.log").read_text().splitlines()
    assert (lines[0], len(lines), lines[-1]) == ("before", 23, "after")


def test_a_pipe_stays_a_pipe(trial):
    os.mkfifo("pipe")
    read = []
    reader = threading.Thread(target=lambda: read.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    trial.export("pipe")
    reader.join(60)
    assert Path("pipe").is_fifo() and read[0].count("\n") == 21
