"""Exact p-values for experiments that adapt as they run."""

from artstat import stored as _stored  # noqa: F401  (first, since it gives other modules their old names)

# isort: split
from artstat import past, policies, statistics
from artstat.compiler.design import Design, example, load, parse
from artstat.conjoint.checks import conjoint_checks
from artstat.conjoint.design import conjoint_design
from artstat.conjoint.qualtrics import read_qualtrics
from artstat.conjoint.tasks import read_conjoint
from artstat.data.counts.reading import read_counts
from artstat.engine.laws.categorical import Bernoulli, Categorical, Paired
from artstat.engine.laws.continuous import Beta, Normal, Uniform
from artstat.engine.laws.logged import Logged
from artstat.engine.laws.quota import Quota
from artstat.engine.simulation import simulate
from artstat.errors import ArtError, ArtWarning, AssumptionError, BackendError, DataError, DesignError
from artstat.estimation.estimating import effects, means
from artstat.inference.families import multiple_tests, pairwise_tests
from artstat.inference.intervals.constant_effect import confidence_interval
from artstat.inference.randomization import randomization_test
from artstat.inference.sequential.stopping import sequential_test
from artstat.language import math
from artstat.language.custom import custom
from artstat.language.expressions import n, ref, t
from artstat.language.learner import learner
from artstat.language.variables import Batch, Covariate, Outcome, Time
from artstat.live import Experiment
from artstat.planning import compare_power, example_data, limits, power, responses, sample_size, tune
from artstat.reporting import report
from artstat.study.audit.auditing import audit
from artstat.study.propensities import propensities

__version__ = "0.3.0"

__all__ = [
    "ArtError",
    "ArtWarning",
    "AssumptionError",
    "BackendError",
    "Batch",
    "Bernoulli",
    "Beta",
    "Categorical",
    "Covariate",
    "DataError",
    "Design",
    "DesignError",
    "Experiment",
    "Logged",
    "Normal",
    "Outcome",
    "Paired",
    "Quota",
    "Time",
    "Uniform",
    "audit",
    "compare_power",
    "confidence_interval",
    "conjoint_checks",
    "conjoint_design",
    "custom",
    "effects",
    "example",
    "example_data",
    "learner",
    "limits",
    "load",
    "math",
    "means",
    "multiple_tests",
    "n",
    "pairwise_tests",
    "parse",
    "past",
    "policies",
    "power",
    "propensities",
    "randomization_test",
    "read_conjoint",
    "read_counts",
    "read_qualtrics",
    "ref",
    "report",
    "responses",
    "sample_size",
    "sequential_test",
    "simulate",
    "statistics",
    "t",
    "tune",
]


def __getattr__(name: str) -> object:
    """`art.testing` is loaded on first use, as `numpy.testing` is."""
    if name != "testing":
        raise AttributeError(f"module 'artstat' has no attribute {name!r}")
    import importlib

    return importlib.import_module("artstat.testing")
