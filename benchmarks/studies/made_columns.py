"""How often the check of columns refuses honest columns, and those that were made from the target.

Run it as `python -m benchmarks.studies.made_columns --runs 1000`.
"""

import argparse
import warnings
from collections import Counter

import pandas as pd

from tests.study.made_logs import CASES, HONEST, MADE, WEIGHTED, Case, log_of, refusals

HONEST_FORMULA = f"y ~ arm + {' + '.join(HONEST)}"


def honest_refusals(case: Case, runs: int) -> int:
    """The number of logs in which any of the honest columns is refused."""
    return sum(bool(refusals(HONEST_FORMULA, log_of(case, seed), case)) for seed in range(runs))


def made_refusals(case: Case, runs: int) -> dict[str, float]:
    """The share of logs in which each made column is refused, when it is the formula's only one."""
    tried: Counter[str] = Counter()
    refused: Counter[str] = Counter()
    for seed in range(runs):
        log = log_of(case, seed)
        formulas = {name: f"y ~ arm + {name}" for name in MADE} | {name: f"{name} ~ arm" for name in WEIGHTED}
        for name in log.columns.intersection(list(formulas)):
            if _follows_the_target(name, log, case):
                tried[name] += 1
                refused[name] += name in refusals(formulas[name], log, case)
    return {name: refused[name] / tried[name] for name in tried}


def _follows_the_target(name: str, log: pd.DataFrame, case: Case) -> bool:
    """Under equal chances a weight is a constant. A level's chance is fixed unless the rule is replayed."""
    if name == "level_b" and (case.any_order or case.declared):
        return False
    source = "own" if name in WEIGHTED else name
    return log[source].nunique() > 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="honest logs for each design")
    parser.add_argument("--made-runs", type=int, default=50, help="logs with made columns for each design")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    print(f"{'design':24} {'honest':>10}", *(f"{name[:10]:>10}" for name in MADE + WEIGHTED))
    total = 0
    for name, case in CASES.items():
        false_alarms = honest_refusals(case, arguments.runs)
        total += false_alarms
        shares = made_refusals(case, arguments.made_runs)
        cells = [f"{shares[column]:.2f}" if column in shares else "" for column in MADE + WEIGHTED]
        print(f"{name:24} {false_alarms:10}", *(f"{cell:>10}" for cell in cells), flush=True)
    print(f"Honest logs that were refused: {total} of {arguments.runs * len(CASES):,}")


if __name__ == "__main__":
    main()
