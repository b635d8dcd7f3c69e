"""The manual's examples run from an empty folder. .ci/check_r runs R's.

The site is built from the pages as they ran here, so that no example runs twice.
"""

import inspect
import re
import subprocess
import sys

import nbclient
import pytest
from bs4 import BeautifulSoup
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn

import artstat as art
from artstat.cli.program import make_parser
from docs import notebooks
from tests.manual import BLOCK, ROOT, RUN, examples, printed_by_bash

README, PAGES = ROOT / "README.md", sorted((ROOT / "docs").rglob("*.md"))


def pages_with(language):
    found = [page for page in PAGES if examples(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: f"{page.parent.name}/{page.stem}")


def build_site(source, folder, *settings):
    """As `make docs` does."""
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs"]
    command += [f"--define={setting}" for setting in settings]
    return subprocess.run([*command, source, folder], capture_output=True, text=True)


def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@pytest.fixture(scope="module")
def pages_run(tmp_path_factory):
    """The folder of a cache, which has the output of each page that has run."""
    return tmp_path_factory.mktemp("pages_run")


@pytest.fixture(scope="module")
def site(pages_run, tmp_path_factory):
    """The built site. A warning or a broken link fails it."""
    folder = tmp_path_factory.mktemp("site") / "docs"
    done = build_site(
        ROOT / "docs", folder, "nb_execution_mode=cache", f"nb_execution_cache_path={pages_run}"
    )
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
@pages_with("python")
def test_in_python(page, pages_run, tmp_path):
    notebook = notebooks.read(page.read_text(encoding="utf-8"))
    nbclient.execute(notebook, cwd=tmp_path, record_timing=False)  # times would be in the cache's key
    get_cache(pages_run).cache_notebook_bundle(CacheBundleIn(notebook, str(page)))

    _, *cells = [cell for cell in notebook.cells if cell.cell_type == "code"]  # the first prepares the kernel
    for cell, (code, quoted) in zip(cells, examples(page, "python"), strict=True):
        assert cell.source == code.rstrip()
        assert quoted in "".join(output.text for output in cell.outputs if output.get("name") == "stdout")


@pytest.mark.slow
def test_building_the_site_ran_no_page_again(site, pages_run):
    pages = [page for page in PAGES if examples(page, "python")]
    assert len(get_cache(pages_run).list_cache_records()) == len(pages)


@pytest.mark.slow
def test_a_built_tutorial_has_its_figure_and_its_whole_result(site):
    page = parsed(site / "tutorials" / "bandit.html")
    (cell,) = [cell for cell in page.select(".cell") if "result.plot()" in cell.text]
    result = art.randomization_test("signed_up ~ page", art.example_data("bandit"), art.example("bandit"))
    assert cell.select_one(".cell_output pre").text.strip() == result.summary()
    assert page.text.count("the null is rejected") == 1  # the source's excerpt is gone

    (figure,) = cell.select("img")
    assert "signed_up ~ page: p = 0.0001" in figure["alt"]
    assert "<svg" in (site / "tutorials" / figure["src"]).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_bandit_tutorial_shows_the_scorecard_that_it_wrote(site):
    page = parsed(site / "tutorials" / "bandit.html")
    (frame,) = page.select("#the-scorecard iframe")
    scorecard = parsed(site / "tutorials" / frame["src"]).select_one("#scorecard").text
    assert [words for words in ("signed_up", "visits", "load_time", "+42") if words not in scorecard] == []


@pytest.mark.slow
def test_the_site_has_no_noise_and_loads_nothing_from_a_network(site, tmp_path_factory):
    noise = ["<Axes", "<Figure", "%|", "ipykernel", str(ROOT), str(tmp_path_factory.getbasetemp())]
    for path in site.rglob("*.html"):
        page = parsed(path)
        outputs = "".join(output.text for output in page.select(".cell_output"))
        assert [text for text in noise if text in outputs] == [], path
        assert "safe_execfile" not in page.text, path
        assert page.select('[src*="//"]:not([src^="data:"]), link[href*="//"]') == [], path


@pytest.mark.slow
def test_an_example_that_fails_also_fails_the_build(tmp_path):
    (tmp_path / "index.md").write_text("# A page\n\n```python\nprint(1)\n```\n\n```python\n1 / 0\n```\n")
    done = build_site(tmp_path, tmp_path / "build" / "docs")
    assert done.returncode
    assert re.search(r"index.md:[78]: WARNING: This example failed", done.stderr)
    assert "ZeroDivisionError" in done.stderr


@pytest.mark.slow
@pages_with("console")
def test_in_a_shell(page, tmp_path):
    for code, output in examples(page, "console"):
        assert output in printed_by_bash(code, tmp_path)


def test_a_command_that_fails_also_fails_its_page(tmp_path):
    assert "Outcome" in printed_by_bash("artstat example ecmo > ecmo.art; cat ecmo.art", tmp_path)
    with pytest.raises(AssertionError):
        printed_by_bash("artstat check absent.art; echo done", tmp_path)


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
    for line in lines:
        arms = ["control", "treatment", "C"] if '"C"' in line else ["control", "treatment"]
        batch = "wave ~ Batch(size=4)\n" if "wave" in line else ""
        text = f"{head}{batch}y ~ Outcome()\narms = {arms}\narm ~ {line}"
        runnable = art.parse(text.replace('weights="observed", ', ""))
        log = art.simulate(runnable, lambda rows, rng: rows.t % 2, 8, covariates=covariates, rng=0)
        assert art.randomization_test("y ~ arm", log, art.parse(text)).exact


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
