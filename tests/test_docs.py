"""The manual's examples run from an empty folder. .ci/check_r runs R's, and `make docs` checks the links."""

import inspect
import re
import sys
from pathlib import Path

import pytest

import artstat as art
from artstat.cli.program import make_parser
from tests.manual import BLOCK, ROOT, RUN, examples, printed_by

README, PAGES = ROOT / "README.md", sorted((ROOT / "docs").rglob("*.md"))


def pages_with(language):
    found = [page for page in PAGES if examples(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: f"{page.parent.name}/{page.stem}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pages_with("python")
def test_in_python(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for code, output in examples(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)
        assert output in capsys.readouterr().out


@pytest.mark.slow
@pages_with("console")
def test_in_a_shell(page, tmp_path):
    for code, output in examples(page, "console"):
        assert output in printed_by(["bash", "-ec", code], Path(sys.executable).parent, tmp_path)


@pages_with("art")
def test_designs(page):
    for code, _ in examples(page, "art"):
        design = art.parse(code)
        assert art.parse(str(design)) == design


def test_no_output_goes_unchecked():
    for page in [README, *PAGES]:
        shown = [kind for kind, _ in BLOCK.findall(page.read_text(encoding="utf-8"))].count("output")
        assert shown == sum(bool(output) for language in RUN for _, output in examples(page, language)), page


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"])
def test_the_links_outside_the_site(name):
    text = BLOCK.sub("", (ROOT / name).read_text(encoding="utf-8"))
    links = re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", text)
    assert links and [path for path, _ in links if not (ROOT / path).exists()] == []
    for path, fragment in (link for link in links if link[1]):
        headings = re.findall(r"^#+ (.*)$", (ROOT / path).read_text(encoding="utf-8").lower(), re.MULTILINE)
        assert fragment in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_each_line_for_a_protocol_runs():
    page = (ROOT / "docs" / "guides" / "language.md").read_text(encoding="utf-8")
    lines = re.findall(r"^\| [^`|]+ \| `((?:Quota|Categorical)\(arms.*?)` \|", page, re.MULTILINE)
    assert len(lines) >= 16
    covariates = {"site": list("nnnnssss"), "sex": list("fm" * 4), "pair": [0, 0, 1, 1, 2, 2, 3, 3]}
    covariates["school"] = covariates["pair"]
    head = "".join(f"{name} ~ Covariate()\n" for name in covariates)
    head += 'y ~ Outcome()\narms = ["control", "treatment"]\narm ~ '
    for line in lines:
        runnable = art.parse(head + line.replace('weights="observed", ', ""))
        log = art.simulate(runnable, lambda rows, rng: rows.t % 2, 8, covariates=covariates, rng=0)
        assert art.randomization_test("y ~ arm", log, art.parse(head + line)).exact


def test_the_readme_lists_every_page():
    names = [page.relative_to(ROOT).as_posix() for page in PAGES if page.parent.name != "reference"]
    assert [name for name in names if name not in README.read_text(encoding="utf-8")] == []


def test_the_table_of_functions_has_every_function_and_command():
    start = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w-]+)", start.partition("## Which function")[2]))
    functions = {name for name in art.__all__ if inspect.isfunction(getattr(art, name))}
    assert functions - named == {"Logged", "custom", "parse", "ref"}  # which belong to the language
    commands = re.findall(r"^    (\S+)", make_parser().format_help(), re.MULTILINE)
    assert len(commands) > 15 and set(commands) <= named
