"""Reading a report back, with the standard library's parser."""

from html.parser import HTMLParser
from pathlib import Path
from unittest import mock

import artstat as art

QUICK = {"n_resamples": 199, "rng": 5}
ODD_LEVELS = [
    "$5 or $10",
    "<script>document.title = 'ran'</script>",
    '"><img src="/probe">',
    "_a & b\\",
    "日本語の選択肢",
    "مرحبا بالعالم",
    "{{ 7 * 7 }}",
]


class Page(HTMLParser):
    """`page["test"]` is the text within the element of that id."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.tables, self.plots, self.tags, self._open = {}, {}, {}, [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def __getitem__(self, name):
        return " ".join(self.texts[name].split())

    def _section(self):
        return next((name for tag, name in self._open if tag == "section"), None)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag not in ("meta", "link"):
            self._open.append((tag, dict(attributes).get("id")))
        if tag == "table":
            self.tables.setdefault(self._section(), []).append([])
        elif tag == "tr":
            self.tables[self._section()][-1].append([])
        elif tag == "svg":
            self.plots.setdefault(self._section(), []).append([])

    def handle_endtag(self, tag):
        if tag not in ("meta", "link"):
            assert self._open.pop()[0] == tag

    def handle_data(self, text):
        for _, name in self._open:
            self.texts[name] = self.texts.get(name, "") + text
        innermost = self._open[-1][0] if self._open else None
        if innermost in ("td", "th"):
            self.tables[self._section()][-1][-1].append(text)
        elif innermost == "text":
            self.plots[self._section()][-1].append(text.strip())

    def column(self, section, heading, table=0):
        headings, *rows = self.tables[section][table]
        return [row[headings.index(heading)] for row in rows]

    def numbers(self, section, heading, table=0):
        """Each cell's numbers: two for an interval."""
        cells = self.column(section, heading, table)
        return [float(x.replace("−", "-").replace(",", "")) for cell in cells for x in cell.split(" to ")]


def example(name):
    return art.example_data(name), art.example(name)


def written_with_plots(*arguments, **options):
    return Page(art.report(*arguments, "report.html", **QUICK | options))


def written(*arguments, **options):
    """For a test of words and tables. Each plot is made but saved blank, since saving takes the longest."""

    def save_blank(figure, file, **_):
        file.write('<svg width="1pt" height="1pt"/>')

    with mock.patch("matplotlib.figure.Figure.savefig", save_blank):
        return written_with_plots(*arguments, **options)


def odd_study():
    """Markup, mathematics and other scripts, wherever a user's text goes."""
    text = f"# </pre><img src='/probe'>\n`<i>$y$` ~ Outcome()\n`<b>arm` ~ Categorical({ODD_LEVELS!r})"
    design = art.parse(text)
    sites = {"<u>$site$": ["<s>$1$", "北"] * 150}
    log = art.simulate(
        design, art.responses.normal_means([0, 1, 2, 3, 4, 5, 6]), 300, covariates=sites, rng=1
    )
    return "`<i>$y$` ~ `<b>arm`", log, design
