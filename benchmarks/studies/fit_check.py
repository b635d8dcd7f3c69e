"""How often the check of fit warns, and its cost: `python -m benchmarks.studies.fit_check [logs]`."""

import sys
import time
import warnings

import numpy as np

import artstat as art
from artstat.study.checks import check_question
from artstat.study.reading import read_question
from tests.study.audit.fitting_logs import HONEST, WRONG, alarms

TIMED = [
    ('arm ~ Categorical(["A", "B"])', 100),
    ('arm ~ Categorical(["A", "B"])', 1000),
    ('arm ~ Categorical(["A", "B"])', 10_000),
    ('arm ~ Quota(["A", "B"])', 1000),
    ('arm ~ Paired(["A", "B", "C"])', 1000),
    ('arm ~ Paired(["A", "B", "C"])', 10_000),
    ('arm ~ Categorical(["A", "B", "C"], thompson(y, arm))', 1000),
    ('arm ~ Categorical(["A", "B"], epsilon_greedy(y, arm))', 10_000),
    ('wave ~ Batch(size=50)\narm ~ Categorical(["A", "B", "C"], thompson(y, arm))', 1000),
    ('wave ~ Batch(size=100000)\narm ~ Categorical(["A", "B", "C"], thompson(y, arm))', 1_000_000),
]


def quickest(work) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(3))


def cost(text: str, n: int) -> None:
    design = art.parse(f"y ~ Outcome()\n{text}")
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.4, n, rng=0)
    log["site"] = np.arange(n) % 50
    whole = quickest(lambda: art.randomization_test("y ~ arm", log, design, rng=1))
    studies = [read_question("y ~ arm", log, design) for _ in range(3)]
    pairs = [(question, question.model(["arm"])) for question in studies]
    check = quickest(lambda: check_question(*pairs.pop()))
    print(f"{text!r}, n = {n:,}: {1000 * check:.1f} ms, which adds {check / (whole - check):.1%}", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    warnings.simplefilter("ignore", art.ArtWarning)
    for title, cases, logs in (("Honest", HONEST, count), ("Wrong", WRONG, count // 4)):
        for name, case in cases.items() if logs else ():
            print(f"{title}, {name}: warns in {alarms(case, logs) / logs:.2%} of {logs:,} logs", flush=True)
    for text, n in TIMED:
        cost(text, n)
