import os
import subprocess
import sys
import warnings

from benchmarks.speed import (
    bandits,
    counts,
    functions,
    grid,
    learner,
    long_logs,
    peers,
    posteriors,
    release,
    scaling,
    summaries,
    trials,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        peers.iid,
        peers.stratified,
        peers.colombia,
        bandits.thompson,
        bandits.first_call,
        posteriors.plain_thompson,
        posteriors.top_two,
        posteriors.drop_below,
        posteriors.posteriors_growth,
        summaries.exp3,
        summaries.window,
        summaries.discount,
        summaries.linear,
        summaries.summaries_growth,
        grid.grid,
        bandits.repeating,
        trials.dropping,
        peers.lasso,
        peers.power,
        release.covariate,
        release.attributes,
        release.batched,
        long_logs.audit,
        long_logs.many_arms,
        functions.vectorized,
        learner.learner,
        counts.counts,
        scaling.growth,
        scaling.starting,
    )
}

names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: {' '.join(BENCHMARKS)}")
if len(names) == 1 and os.environ.get("OPENBLAS_NUM_THREADS") == "1":
    print(BENCHMARKS[names[0]].__doc__, flush=True)
    # The made-up logs are evenly assigned, which the check of fit rightly finds unlike Thompson sampling.
    warnings.filterwarnings("ignore", 'This result may be wrong: it was computed with accept="fit"')
    warnings.filterwarnings("ignore", "The log doesn't seem to fit the design")
    BENCHMARKS[names[0]]()
else:
    # A process each, so that one's start-up and peak memory aren't hidden by another's.
    for name in names:
        subprocess.run(
            [sys.executable, "-m", "benchmarks.speed", name],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )
