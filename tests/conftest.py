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


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's experiments, which the project doesn't ship."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real experiments are absent; set ARTSTAT_DATA to their folder")
    return REAL_DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure under CI: {report.longrepr}"
    return report
