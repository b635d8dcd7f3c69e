"""Reproduce the figures and the table of Ham and Qiu's paper."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from benchmarks.studies.paper import figures, tables
from benchmarks.studies.paper.measuring import Effort, Results
from benchmarks.studies.paper.points import everything
from benchmarks.studies.paper.settings import ONO_BURDEN, Simulated


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few experiments and copies: a rough picture")
    parser.add_argument("--experiments", type=int, metavar="N", help="run every simulated point N times")
    parser.add_argument("--jobs", type=int, default=-1, metavar="N", help="default: one process per core")
    parser.add_argument(
        "--output", type=Path, metavar="FOLDER", help="default: build/paper or build/paper-quick"
    )
    parser.add_argument("--resume", action="store_true", help="keep the points that the folder already holds")
    arguments = parser.parse_args()

    folder = arguments.output or Path("build", "paper-quick" if arguments.quick else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    wanted = everything()
    if not ONO_BURDEN.exists():
        print(f"Skipping Table 1: {ONO_BURDEN} is absent. Set ARTSTAT_DATA to its folder.", file=sys.stderr)
        wanted = [point for point in wanted if not (isinstance(point, Simulated) and point.needs_data)]
    results = Results(folder / "results.json", arguments.resume)
    for point in wanted:
        results.measure(point, Effort(arguments.quick, arguments.experiments, arguments.jobs))

    figures.draw_all(results, folder)
    report = tables.report(results)
    (folder / "tables.md").write_text(report, encoding="utf-8")
    print(report)
    print(f"The figures and tables are in {folder}.", file=sys.stderr)


if __name__ == "__main__":
    main()
