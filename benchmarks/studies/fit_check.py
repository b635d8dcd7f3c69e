"""The figures of docs/method/checks.md: how often the checks refuse or warn, and what they cost.

    python -m benchmarks.studies.fit_check [--runs N] [honest] [wrong] [audits] [cost]

All the checks count, and not only that of fit. Each honest log gets eleven unused columns, and one of the
orders that its design doesn't read. `--runs` is the number of logs for each design.
"""

import time
from collections import Counter

import numpy as np

import artstat as art
from artstat.study.checks import check_question
from artstat.study.reading import read_question
from benchmarks.studies.effects import run_studies
from tests.study.audit.fitting_logs import HONEST, WRONG, in_any_order, verdict

AT_ONCE = 100
"""A bandit's logs are drawn side by side, which is quick but takes memory."""
AUDITED_SHARE = 0.1
"""Of the runs, since an audit takes far longer."""
TIMED = [
    ('arm ~ Categorical(["A", "B"])', 1000, 5),
    ('arm ~ Categorical(["A", "B"])', 10_000, 500),
    ('arm ~ Categorical(["A", "B"])', 10_000_000, 5),
    (f"arm ~ Categorical({list(range(300))})", 100_000, 5),
    ('arm ~ Quota(["A", "B"])', 1000, 5),
    ('arm ~ Paired(["A", "B", "C"])', 10_000, 5),
    ('arm ~ Categorical(["A", "B", "C"], thompson(y, arm))', 1000, 5),
    ('arm ~ Categorical(["A", "B"], epsilon_greedy(y, arm))', 20_000, 5),
    ('wave ~ Batch(size=100000)\narm ~ Categorical(["A", "B", "C"], thompson(y, arm))', 1_000_000, 5),
]
"""Each has a design, its rows, and its unused columns."""


def logs_of(case, runs, rng):
    _, logs = case
    for first in range(0, runs, AT_ONCE):
        yield from logs(min(AT_ONCE, runs - first), rng)


def tally(name, counts):
    shares = ", ".join(f"{what} {counts[what]:,}" for what in ("refused", "warned"))
    print(f"{name}: {shares} of {counts.total():,}", flush=True)


def honest(runs):
    total = Counter()
    for seed, (name, case) in enumerate(HONEST.items()):
        rng = np.random.default_rng(seed)
        counts = Counter()
        for log in logs_of(case, runs, rng):
            arranged, order = in_any_order(log, case[0], rng)
            what, why = verdict(case[0], arranged)
            counts[what] += 1
            if what == "refused" or (what == "warned" and counts[what] == 1):
                print(f"    {what}, sorted by {order}: {why[:200]}")
        tally(name, counts)
        total += counts
    tally("All", total)


def wrong(runs):
    for seed, (name, case) in enumerate(WRONG.items()):
        logs = logs_of(case, runs, np.random.default_rng(seed))
        tally(name, Counter(verdict(case[0], log)[0] for log in logs))


def audits(runs):
    """An honest log should fail in 1%."""
    count = max(1, round(AUDITED_SHARE * runs))
    n_failed = 0
    for seed, (name, case) in enumerate(HONEST.items()):
        rng = np.random.default_rng(seed)
        failed = []
        for log in logs_of(case, count, rng):
            arranged, order = in_any_order(log, case[0], rng)
            if not art.audit(arranged, case[0], n_resamples=199, rng=rng).ok:
                failed.append(order)
        print(f"{name}: failed {len(failed)} of {count:,}, sorted by {failed}", flush=True)
        n_failed += len(failed)
    print(f"All: failed {n_failed:,} of {count * len(HONEST):,}")


def seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def cost(runs):
    """The checks of the question, beside a whole test with 999 copies."""
    for text, n, n_unused in TIMED:
        design = art.parse(f"y ~ Outcome()\n{text}")
        log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.4, n, rng=0)
        unused = np.random.default_rng(0).integers(50, size=(n_unused, n), dtype=np.int8)
        log = {**log, **{f"x{place}": column for place, column in enumerate(unused)}}
        question = read_question("y ~ arm", log, design)
        check = seconds(check_question, question, question.model(["arm"]))
        whole = seconds(art.randomization_test, "y ~ arm", log, design, n_resamples=999, n_jobs=1)
        print(
            f"{text[:70]!r}, {n:,} rows, {n_unused} unused columns: {check:.3f} of {whole:.3f} s", flush=True
        )


if __name__ == "__main__":
    run_studies(__doc__, [honest, wrong, audits, cost], runs=1000)
