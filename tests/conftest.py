import gc
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("FAIRGYM_EXAMPLES", "120")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
os.environ["COLUMNS"] = "80"  # What is printed must not depend on the terminal that runs the tests.
gc.set_threshold(100_000)  # With so many libraries loaded, each full search takes long.


@pytest.fixture(scope="session", autouse=True)
def few_trees():
    """Picking the oracle's models takes seconds at full size."""
    from fairgym.data.wide import fitting

    fitting.TREES, fitting.FOLDS, fitting.MOST_COMPARED = 20, 2, 1500


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes seconds, so tests that never look at a figure skip it."""
    monkeypatch.setattr("fairgym.report.page._figures", lambda *_: [])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(tmp_path):
    """Run the real command in its own process."""

    def run(*arguments, **options):
        line = [sys.executable, "-m", "fairgym", *map(str, arguments)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, **options)

    return run
