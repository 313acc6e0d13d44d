import gc
import os
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

import icfid
from icfid._nonparametric.r.session import start_r
from tests.helpers import frame_of

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1000
)
settings.load_profile(os.environ.get("ICFID_HYPOTHESIS", "seeded"))

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Each of these files takes ten seconds or more. The quick run leaves them out.
SLOW = (
    "parametric/test_against_r.py",
    "parametric/test_delays.py",
    "parametric/test_likelihood.py",
    "parametric/test_reports.py",
    "api/test_package.py",
    "api/test_public.py",
    "data/test_dated_events.py",
    "data/test_exports.py",
    "data/test_misreads.py",
    "data/test_spellings.py",
    "data/test_unused_columns.py",
    "estimands/test_laws.py",
    "estimands/test_summaries.py",
    "likelihood/piecewise/test_curves.py",
    "likelihood/piecewise/test_smooth.py",
    "nonparametric/sampler/test_convergence.py",
    "nonparametric/sampler/test_distribution.py",
    "nonparametric/sampler/test_workers.py",
    "nonparametric/test_competing.py",
    "nonparametric/test_merging.py",
    "nonparametric/test_steadiness.py",
    "nonparametric/r/test_bridge.py",
    "results/cox/test_reports.py",
    "results/cox/test_model.py",
)
_default_rng = np.random.default_rng


def _only_with_a_seed(seed=None):
    if seed is None and sys._getframe(1).f_globals["__name__"].startswith("icfid."):
        pytest.fail("This test samples without a seed: give `rng=`.")
    return _default_rng(seed)


# For the whole run, so that doctests and fixtures of every scope are held to it too.
np.random.default_rng = _only_with_a_seed


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def unseeded(monkeypatch):
    """For a test of `rng=None` itself."""
    monkeypatch.setattr(np.random, "default_rng", _default_rng)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.as_posix().endswith(SLOW) or "dask" in item.name:
            item.add_marker(pytest.mark.slow)
        if is_hypothesis_test(getattr(item, "obj", None)):  # random rows may look like non-detects
            item.add_marker(pytest.mark.filterwarnings("ignore:.*other rows have as a measured"))
        if item.name.endswith(".check_against_r"):  # the example in its docstring
            try:
                start_r("npsurv")
            except ImportError as error:
                item.add_marker(pytest.mark.skip(reason=str(error)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where the real data are at hand, a test that is skipped for want of them has failed."""
    report = yield
    if report.skipped and (SHARED / "data").exists() and "shared/" in str(report.longrepr[-1]):
        report.outcome = "failed"
    return report


def pytest_collection_finish():
    # Walking the libraries and the collected tests again and again took a tenth of the run.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(params=["polars", "pandas"])
def make(request):
    """Build a frame of each library in turn, from columns."""
    return lambda **columns: frame_of(request.param, columns)


@pytest.fixture(scope="session")
def shared():
    def read(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is not here")
        return pl.from_pandas(pd.read_csv(SHARED / name))

    return read


@pytest.fixture(scope="session")
def cosmesis():
    return icfid.datasets.cosmesis()


@pytest.fixture(scope="session")
def cosmesis_fit(cosmesis):
    return icfid.fit(cosmesis, by="treatment", rng=1)
