import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "artstat", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("artstat")
os.environ.setdefault("MPLBACKEND", "Agg")

os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "home")  # not the user's own

REAL_DATA = Path(os.environ.get("ARTSTAT_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
NO_REAL_DATA = "the real experiments are absent; set ARTSTAT_DATA to their folder"


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's experiments, which the project doesn't ship."""
    if not REAL_DATA.is_dir():
        pytest.skip(NO_REAL_DATA)
    return REAL_DATA


@pytest.fixture
def unchecked_logs():
    """For a simulation of p-values on honest logs. Their checks take a fifth of its time, and change none."""
    from artstat.study.verdicts import trusting_the_log  # tests/test_skipping.py runs this file alone

    with trusting_the_log():
        yield


def pytest_collection_finish():
    """The collector would otherwise walk every module and test again and again."""
    gc.freeze()


def with_skip_as_failure(report):
    if report.skipped and os.environ.get("CI"):
        excused = os.environ.get("ARTSTAT_DATA_OPTIONAL") == "true" and NO_REAL_DATA in str(report.longrepr)
        if not excused:
            report.outcome = "failed"
            report.longrepr = f"A skip is a failure under CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return with_skip_as_failure((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A whole module can skip, too."""
    return with_skip_as_failure((yield))
