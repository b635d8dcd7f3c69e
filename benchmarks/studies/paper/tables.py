"""Our measurements beside the paper's and the independent ones, as Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from benchmarks.studies.paper import known, points
from benchmarks.studies.paper.measuring import Results
from benchmarks.studies.paper.settings import Point, arms


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _cell(results: Results, point: Point) -> str:
    found = results.get(point.name)
    return "skipped" if found is None else f"{found.power:.3f} ± {found.se:.3f}"


def _quoted(results: Results, row: known.Known) -> str:
    return f"{row.paper}".ljust(4, "0")


def _ours(results: Results, row: known.Known) -> str:
    return _cell(results, row.point)


def _independent(results: Results, row: known.Known) -> str:
    return f"{row.independent:.3f}"


def _gap(results: Results, row: known.Known) -> str:
    """Ours minus the independent figure, in combined standard errors."""
    found = results.get(row.point.name)
    if found is None:
        return ""
    gap = (found.power - row.independent) / math.hypot(found.se, row.independent_se)
    return f"{round(gap, 1) + 0:+.1f}"


def _effort(results: Results, row: known.Known) -> str:
    found = results.get(row.point.name)
    if found is None:
        return ""
    return f"{found.experiments:,}" + f", {found.copies}" * bool(found.copies)


def _beside(results: Results, header: Sequence[str], rows: Sequence[known.Known]) -> str:
    """A table has only the columns for which its rows have figures."""
    columns = {}
    if rows[0].paper is not None:
        columns["Paper"] = _quoted
    columns["artstat"] = _ours
    if rows[0].independent is not None:
        columns["Independent"] = _independent
        columns["Gap"] = _gap
    columns["Draws" if rows is known.LIMITS else "Experiments, B"] = _effort

    lines = []
    for row in rows:
        figures = [cell(results, row) for cell in columns.values()]
        lines.append([*row.labels, *figures])
    return _table([*header, *columns], lines)


def _approach(results: Results) -> str:
    designs = ("iid", "two_stage")
    rows = [
        [f"{n:,}", *(_cell(results, arms(design, n=n)) for design in designs)] for n in points.GROWING_SIZES
    ]
    limits = ["the limit", *(_cell(results, points.limit_point(design, 15, 10)) for design in designs)]
    return _table(["n", "iid", "two-stage"], [*rows, limits])


def _beating(results: Results) -> str:
    header = [
        "Setting",
        "The paper's design",
        "Recommended design",
        "Power",
        "With no effect",
        "Power with `auto_pooled`",
    ]
    rows = (
        [
            setting,
            _cell(results, theirs),
            f"`{design}`, `{ours.statistic}`",
            _cell(results, ours),
            _cell(results, null),
            _cell(results, points.with_auto(ours)),
        ]
        for setting, design, theirs, ours, null in points.BEATING
    )
    return _table(header, rows)


def _trade_offs(results: Results, worlds: Mapping[str, Mapping[str, Point]]) -> str:
    rows = ([world, *(_cell(results, point) for point in row.values())] for world, row in worlds.items())
    return _table(["Effect", *next(iter(worlds.values()))], rows)


def tables(results: Results) -> dict[str, str]:
    conjoint = ["Main", "Interaction", "Design"]
    return {
        "Normal means: the limits": _beside(results, ["h₀", "Design"], known.LIMITS),
        "Normal means: n = 2,000": _beside(results, ["h₀", "Design"], known.FINITE),
        "Normal means: approaching the limit at h₀ = 10": _approach(results),
        "Conjoint, lasso": _beside(results, conjoint, known.CONJOINT_LASSO),
        "Conjoint, F": _beside(results, conjoint, known.CONJOINT_F),
        "Table 1, lasso": _beside(results, ["n", "Design"], known.TABLE_ONE_LASSO),
        "Table 1, with F": _beside(results, ["n", "Design"], known.TABLE_ONE_F),
        "Drift with no effect": _beside(results, ["Design"], known.DRIFT),
        "Recommended designs": _beating(results),
        "Arms: where the recommended design loses": _trade_offs(results, points.ARM_TRADE_OFFS),
        "Conjoint: where the recommended design loses": _trade_offs(results, points.CONJOINT_TRADE_OFFS),
    }


def report(results: Results) -> str:
    sections = [f"## {title}\n\n{table}\n" for title, table in tables(results).items()]
    notes = [f"- {name}: {note}" for name, found in results.items() for note in found.notes]
    legend = (
        "± is one standard error. Gap is artstat minus the independent figure, in combined standard errors.\n"
    )
    return "\n".join([legend, *sections, *notes, ""])
