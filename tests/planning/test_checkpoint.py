import pytest

import artstat as art
from artstat import responses

DESIGN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"])')
OPTIONS = {"n": 20, "n_experiments": 16, "n_resamples": 19, "keep_pvalues": True, "rng": 1}
OPTIONS["method"] = "natural"  # to choose one takes an experiment of its own


class Shift:
    """Called once for each group of experiments."""

    def __init__(self, size=1.0, interrupt_at=None):
        self.size, self.interrupt_at, self.calls = size, interrupt_at, 0

    def __call__(self, rows, rng):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return self.size * (rows.arm == "A") + rng.normal(size=len(rows))


def run(path, **changes):
    return art.power(
        **{"formula": "y ~ arm", "design": DESIGN, "response": Shift(), **OPTIONS} | changes, checkpoint=path
    )


def test_an_interrupted_study_resumes_where_it_stopped_with_its_own_seed(tmp_path):
    path = tmp_path / "study"
    with pytest.raises(KeyboardInterrupt):
        run(path, response=Shift(interrupt_at=7), rng=None)
    resumed = run(path, response=(response := Shift()), rng=None)
    assert response.calls == 1 + 3  # one to recognise the settings, and the groups that were left
    assert resumed.to_dict() == run(None, rng=resumed.seed).to_dict()


def test_a_file_cut_short_by_a_crash_resumes(tmp_path):
    path = tmp_path / "study"
    whole, content = run(path).to_dict(), path.read_bytes()
    for length in (0, 5, content.index(b"\n") + 9, len(content) - 200, len(content) - 1):
        path.write_bytes(content[:length])
        assert run(path).to_dict() == whole
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"n": 21}, "n was 20"),
        ({"rng": 2}, "seed"),
        ({"alpha": 0.1}, "alpha"),
        ({"n_experiments": 17}, "n_experiments"),
        ({"n_resamples": 39}, "n_resamples"),
        ({"statistic": "max_z"}, "statistic"),
        ({"formula": "y ~ arm + t"}, "formula"),
        ({"design": art.parse('y ~ Outcome()\narm ~ Quota(["A", "B"])')}, "design"),
        ({"response": Shift(1.001)}, "simulated data"),
        ({"response": responses.normal_means([1, 0])}, "response"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, change, named):
    path = tmp_path / "study"
    run(path)
    content = path.read_bytes()
    with pytest.raises(art.ArtError, match=f"other settings: its {named}"):
        run(path, **change)
    assert path.read_bytes() == content


def test_an_edited_statistic_is_refused(tmp_path):
    run(tmp_path / "study", statistic=lambda rows: rows.y[rows.arm == "A"].sum(), n_experiments=1)
    with pytest.raises(art.ArtError, match="statistic's values"):
        run(tmp_path / "study", statistic=lambda rows: rows.y[rows.arm == "B"].sum(), n_experiments=1)


def test_a_search_resumes(tmp_path):
    options = {"start": 16, "n_experiments": 8, "n_resamples": 19, "rng": 1}
    with pytest.raises(KeyboardInterrupt):
        art.sample_size("y ~ arm", DESIGN, Shift(interrupt_at=25), checkpoint=tmp_path / "s", **options)
    resumed = art.sample_size("y ~ arm", DESIGN, Shift(), checkpoint=tmp_path / "s", **options)
    assert resumed.to_dict() == art.sample_size("y ~ arm", DESIGN, Shift(), **options).to_dict()


def test_other_files_are_left_alone(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("arm,y")
    with pytest.raises(art.ArtError, match="not a checkpoint"):
        run(path)
    assert path.read_text() == "arm,y"
    with pytest.raises(art.ArtError, match="can't be written"):
        run(tmp_path / "no folder" / "study")


def test_a_damaged_file_is_refused(tmp_path):
    path = tmp_path / "study"
    run(path)
    path.write_text(path.read_text().replace('"group": 3', '"gro'))
    with pytest.raises(art.ArtError, match="damaged"):
        run(path)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    run("~/study")
    with pytest.raises(art.ArtError, match="other settings"):
        run(tmp_path / "study", n=21)
