"""Reports in a real headless browser: nothing is fetched or run, and nothing spills, on any page size."""

import functools
import html
import http.server
import json
import os
import re
import shutil
import subprocess
import threading
from pathlib import Path

import pytest

import artstat as art
from tests.reporting.pages import QUICK, example, odd_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]
WIDTHS = {"desktop": 1200, "phone": 360, "print": 660}
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync"
MEASURING = """<script>
const pages = () => [...document.querySelectorAll("iframe")];
onload = () => document.body.textContent = JSON.stringify(pages().map(frame => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const box = element => element.getBoundingClientRect();
  const outside = (inner, outer) => Math.max(outer.left - inner.left, inner.right - outer.right,
                                             outer.top - inner.top, inner.bottom - outer.bottom);
  return {
    name: frame.name, title: page.title, mode: page.compatMode,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
    spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    headlineEnds: box(page.querySelector(".headline")).bottom,
    plots: all("figure svg").length,
    scorecardScrolls: all("#scorecard, #scorecard :is(div, table, th, td)").filter(
      part => box(part).width > 1 && part.scrollWidth > part.clientWidth + 1).map(part => part.textContent),
    narrowestPicture: Math.min(...all("tbody tr:not(.reference) .picture > svg").map(one => box(one).width)),
    picturesOffAxis: all(".scores").some(table => new Set(
      [...table.querySelectorAll("tr:not(.reference) .picture > svg")].map(one => box(one).left)).size > 1),
    ticksCollide: all(".scores thead svg").some(axis => {
      const ticks = [...axis.querySelectorAll("text")].map(box).sort((a, b) => a.left - b.left);
      return ticks.slice(1).some((tick, before) => tick.left < ticks[before].right);
    }),
    rowsMayBreak: all(".scores tr").some(row => getComputedStyle(row).breakInside != "avoid"),
    smallestText: Math.min(...all("svg text").map(text => Math.min(box(text).height, box(text).width * 9))),
    textOutside: Math.max(...all("svg text").map(text => outside(box(text), box(text.closest("svg"))))),
    labels: all("svg text").map(text => text.textContent),
  };
}));
</script>"""


def browse(folder, *arguments):
    """What the browser printed, and the paths that it asked the folder's server for."""
    program = next(filter(None, map(shutil.which, ["google-chrome", "chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("there is no Chromium on the PATH")
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            *FLAGS.split(),
            f"--user-data-dir={folder / 'profile'}",
            *["--no-sandbox"] * (os.geteuid() == 0),
        ]
        address = f"http://127.0.0.1:{server.server_port}/index.html"
        try:
            run = subprocess.run(
                [program, *flags, *arguments, address], capture_output=True, check=True, timeout=180
            )
        finally:
            server.shutdown()
    return run.stdout.decode(), asked


def test_reports_at_each_size(tmp_path):
    studies = {
        "bandit": (["signed_up ~ page", "load_time ~ page"], *example("bandit")),
        "conjoint": ("ChosenImmigrant ~ Education + Gender", *example("immigration")),
        "odd": odd_study(),
    }
    options = {"bandit": {"scale": "lift", "better": {"load_time": "lower"}, "margin": {"load_time": 0.04}}}
    frames = {}
    for name, study in studies.items():
        path = art.report(*study, "report.html", title=name, **QUICK, **options.get(name, {}))
        text = path.read_text(encoding="utf-8")
        # Without its policy, so that the browser would show a request or a script that had slipped in.
        text, removed = re.subn(r'<meta http-equiv="Content-Security-Policy".*', "", text)
        assert removed == 1
        for medium, width in WIDTHS.items():
            shown = text.replace("@media print", "@media all") if medium == "print" else text
            Path(f"{name}-{medium}.html").write_text(shown, encoding="utf-8")
            frames[f"{name}-{medium}"] = width
    tags = (
        f'<iframe name="{x}" src="{x}.html" width="{width}" height="640"></iframe>'
        for x, width in frames.items()
    )
    Path("index.html").write_text(f'<!DOCTYPE html><link rel="icon" href="data:,">{MEASURING}{"".join(tags)}')

    printed, asked = browse(tmp_path, "--dump-dom")
    assert sorted(asked) == sorted(f"/{name}.html" for name in ["index", *frames])
    measured = json.loads(html.unescape(re.search("<body>(.*)</body>", printed, re.DOTALL)[1]))
    assert [found["name"] for found in measured] == list(frames)
    for found in measured:
        labels = found.pop("labels")
        assert (found["title"], found["mode"], found["fetched"]) == (
            found["name"].split("-")[0],
            "CSS1Compat",
            [],
        )
        assert found["spill"] == 0 and found["headlineEnds"] < 640 and found["plots"] >= 6, found
        assert found["scorecardScrolls"] == [] and found["narrowestPicture"] >= 100, found
        assert not found["picturesOffAxis"] and not found["ticksCollide"], found
        assert not (found["name"].endswith("print") and found["rowsMayBreak"])
        assert found["smallestText"] >= 6 and found["textOutside"] <= 8, found
        assert found["title"] != "odd" or {"$5 or $10", "日本語の選択肢", '"><img src="/probe">'} <= set(
            labels
        )


def test_it_prints(tmp_path):
    art.report("signed_up ~ page", *example("bandit"), "index.html", **QUICK)
    _, asked = browse(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert asked == ["/index.html"]
    assert 3 <= len(re.findall(rb"/Type /Page\b", Path("report.pdf").read_bytes())) <= 7
