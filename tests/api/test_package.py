import inspect
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import icfid
from benchmarks.common.designs import ALL
from icfid._api.options import FitOptions
from tests.helpers import assert_distributed, assert_same_numbers, run_python

FUNCTIONS = [
    name for name in icfid.__all__ if name.islower() and name not in ("datasets", "simulate")
]


@pytest.mark.parametrize("frame_type", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_each_function_is_an_accessor_method(frame_type):
    accessor = frame_type().icfid
    assert sorted(name for name in dir(accessor) if name[0] != "_") == sorted(FUNCTIONS)
    for name in FUNCTIONS:
        parameters = list(inspect.signature(getattr(icfid, name)).parameters)
        assert list(inspect.signature(getattr(accessor, name)).parameters) == parameters[1:]


@pytest.mark.parametrize(
    ("name", "question"),
    [
        ("cdf", {"times": [9, 30], "interval": "simultaneous", "center": "npmle"}),
        ("survival", {"times": 12, "interval": "conservative"}),
        ("quantile", {"probs": 0.25}),
        ("rmst", {"horizon": 30, "interval": "conservative"}),
        ("summary", {"interval": "conservative"}),
        ("hazard", {"breaks": [0, 12, 30]}),
        ("mean", {}),
        ("survival", {"given": 12}),
        ("compare", {"what": "hazard", "breaks": [0, 30], "contrast": "ratio", "adjust": "holm"}),
        ("compare", {"what": "rmst", "horizon": 30, "reference": "radiotherapy+chemo"}),
    ],
)
def test_one_call_is_fit_and_ask(cosmesis_fit, name, question):
    frame = icfid.datasets.cosmesis(library="pandas").rename(columns={"left": "l", "right": "r"})
    found = getattr(frame.icfid, name)("l", "r", by="treatment", rng=1, level=0.8, **question)
    assert_same_numbers(found, getattr(cosmesis_fit, name)(level=0.8, **question))
    assert isinstance(found.index, pd.RangeIndex)


def test_one_call_functions_take_every_option_of_fit():
    for function in (icfid.fit, icfid.survival, icfid.compare, icfid.plot):
        assert set(FitOptions.__annotations__) < set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    "imports",
    [
        "import icfid, pandas",
        "import pandas, icfid",
        "import icfid, importlib as i; i.reload(icfid._api.accessor); import pandas",
        "import icfid, importlib as i; i.reload(icfid._accessor); i.reload(icfid); import pandas",
        "import threading as t, time, sys; t.Thread(target=__import__, args=['pandas']).start(); "
        "time.sleep(0.05); import icfid, pandas",
        "import icfid, importlib.util as u; u.find_spec('pandas'); import pandas",
    ],
)
def test_pandas_is_registered_in_any_order(imports):
    assert (
        run_python(
            f"{imports}; print(len(pandas.DataFrame({{'left': [1], 'right': [2]}}).icfid.npmle()))"
        )
        == "1"
    )


def test_the_default_call_needs_no_extra():
    extras = "pandas", "pyarrow", "matplotlib", "cvxpy", "rpy2", "dask"
    code = f"""
import sys
sys.modules.update(dict.fromkeys({extras}))
import icfid
frame = icfid.datasets.cosmesis()
print(frame.icfid.survival(times=9, rng=0).height)
for call in (frame.icfid.plot, lambda: frame.icfid.fit(grid=5, solver="cvxpy")):
    try:
        call()
    except ImportError as error:
        print(str(error).split(": ")[1])
"""
    expected = ["1", "run `pip install matplotlib`.", "run `pip install cvxpy`."]
    assert run_python(code).splitlines() == expected


@pytest.fixture
def installed_copy(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(icfid.__file__).parent, tmp_path / "site" / "icfid", ignore=ignore)


def cache_use(package, user_cache):
    """Run a kernel in a new process; return how often it was loaded from the cache."""
    code = """
import icfid, os
assert icfid.__file__.startswith(os.getcwd())
assert abs(icfid.npmle(icfid.datasets.cosmesis())["mass"].sum() - 1) < 1e-9
print(len(icfid._nonparametric.npmle.solver._iterate.stats.cache_hits))
"""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(user_cache), "HOME": str(user_cache)}
    return int(run_python(code, cwd=package.parent, env=environment))


def test_the_cache_is_used_until_any_source_changes(installed_copy, tmp_path):
    assert [cache_use(installed_copy, tmp_path) for _ in range(2)] == [0, 1]
    with (installed_copy / "_data" / "study" / "keys.py").open("a") as source:
        source.write("\n")
    assert cache_use(installed_copy, tmp_path) == 0


@pytest.mark.skipif(os.name == "nt", reason="moves the user's cache by environment variables")
def test_a_read_only_install_works(installed_copy, tmp_path):
    # Root ignores permissions, but nobody can make a folder where a file is.
    for source in installed_copy.rglob("__init__.py"):
        (source.parent / "__pycache__").touch()
    assert [cache_use(installed_copy, tmp_path / "home") for _ in range(2)] == [0, 1]
    (tmp_path / "no home").touch()
    assert cache_use(installed_copy, tmp_path / "no home") == 0


def test_the_first_call_says_once_that_it_compiles_and_compiles_only_what_it_needs(tmp_path):
    code = """
import io, sys, icfid
class Terminal(io.StringIO):
    def isatty(self):
        return True
sys.stderr = Terminal()
icfid.survival(icfid.simulate("right_censored", rng=0), rng=0, progress=False)
print(sys.stderr.getvalue().count("compiling"))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert [run_python(code, env=environment) for _ in range(2)] == ["1", "0"]
    modules = {index.name.partition(".")[0] for index in tmp_path.rglob("*.nbi")}
    assert modules == {"functionals", "string", "diagnostics", "order_statistics"}


@pytest.mark.parametrize("stderr", [None, object()])
@pytest.mark.parametrize("progress", [None, True])
def test_a_fit_needs_no_stderr(monkeypatch, cosmesis, stderr, progress):
    monkeypatch.setattr(sys, "stderr", stderr)
    assert len(icfid.survival(cosmesis, times=9, rng=0, progress=progress)) == 1


def test_repr(cosmesis_fit):
    assert repr(cosmesis_fit).splitlines()[:2] == [
        "icfid.Fit: 2 groups, grid-free",
        "  radiotherapy: n = 46 (0 exact, 3 left-, 18 interval-, 25 right-censored), "
        "1,920 draws, converged",
    ]


@pytest.mark.parametrize("scenario", [1, 2, 3, 4, "scheduled", "lognormal", "right_censored"])
def test_simulated_intervals_hold_events_of_the_stated_law(scenario):
    frame = icfid.simulate(scenario, 20_000, rng=0)
    left, right, event = frame.to_numpy().T
    assert (((left < event) & (event <= right)) | ((left == event) & (event == right))).all()
    name = f"scenario {scenario}" if isinstance(scenario, int) else scenario.replace("_", "-")
    assert_distributed(event, ALL[name].cdf)
    assert np.array_equal(icfid.simulate(scenario, 20_000, rng=0, library="pandas"), frame)


def test_a_test_that_samples_without_a_seed_fails(cosmesis):
    for call in (cosmesis.icfid.survival, icfid.simulate):
        with pytest.raises(pytest.fail.Exception, match="without a seed"):
            call()
