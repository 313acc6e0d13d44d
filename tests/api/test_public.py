"""What programs rely on: the names, arguments and columns of version 0.1, docstrings and types."""

import ast
import doctest
import inspect
import operator
import pickle
import re
from pathlib import Path

import pytest
from mypy import api

import icfid
from icfid._api.questions import Questions
from tests.helpers import assert_same_numbers

RELEASED = Path(__file__).with_name("released_signatures.txt").read_text().splitlines()
# These, and a `what` of "survival", still mean what they did. None lets the data choose.
DEFAULTS_NOW_NONE = ("interval", "closed")
NEW_DEFAULTS = {"scores": "smooth"}  # see docs/upgrading.md
READ_OPTIONS = ("by", "weights", "closed", "origin", "unit")
LIMITS = ["estimate", "conf_low", "conf_high"]


def parameters_of(signature):
    """Each parameter's name, default, and whether it could be given by position."""
    arguments = ast.parse(f"def f({signature.partition('(')[2]}: ...").body[0].args
    empty = inspect.Parameter.empty
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    found = [
        (argument.arg, empty if default is None else ast.literal_eval(default), positional)
        for positional, pairs in (
            (True, zip(arguments.args, defaults, strict=True)),
            (False, zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)),
        )
        for argument, default in pairs
    ]
    if arguments.kwarg is not None:
        options = parameters_of(next(line for line in RELEASED if line.startswith("fit(")))[3:]
        found += [one for one in options if arguments.kwarg.arg == "fit" or one[0] in READ_OPTIONS]
    return found


@pytest.mark.parametrize("signature", RELEASED, ids=lambda line: line.partition("(")[0])
def test_released_arguments_still_work(signature):
    now = inspect.signature(operator.attrgetter(signature.partition("(")[0])(icfid)).parameters
    released = parameters_of(signature)
    for place, (name, default, positional) in enumerate(released):
        is_now_none = name in DEFAULTS_NOW_NONE or default == "survival"
        assert now[name].default == (None if is_now_none else NEW_DEFAULTS.get(name, default))
        if positional:
            assert list(now)[place] == name
            assert now[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
    added = now.keys() - {name for name, _, _ in released}
    assert all(now[name].default is not inspect.Parameter.empty for name in added)


def test_released_classes_are_still_there():
    assert issubclass(icfid.DataError, ValueError)
    for warning in (icfid.DataWarning, icfid.ConvergenceWarning, icfid.InterpolationWarning):
        assert issubclass(warning, UserWarning)


def test_released_tables_keep_their_columns(cosmesis, cosmesis_fit):
    fit, counts = cosmesis_fit, ["n", "n_exact", "n_left", "n_interval", "n_right"]
    for table, columns in (
        (fit.cdf(), ["time", *LIMITS]),
        (fit.survival(), ["time", *LIMITS]),
        (fit.quantile(), ["prob", *LIMITS]),
        (fit.rmst(9), ["horizon", *LIMITS]),
        (fit.summary(), [*counts, "median", *LIMITS[1:]]),
        (fit.compare(), ["reference", "time", *LIMITS, "p_value"]),
        (fit.draws(9), ["chain", "draw", "time", "lower", "interpolated", "upper"]),
        (fit.diagnostics(), ["draws", "burn", "ess_bulk", "ess_tail", "r_hat", "converged"]),
        (icfid.npmle(cosmesis, by="treatment"), ["left", "right", "mass", "cdf", "loglik"]),
        (icfid.npmle(cosmesis, by="treatment", times=9), ["time", "estimate", "unique"]),
        (icfid.plausibility(cosmesis, by="treatment", cdf=lambda t: 0 * t), ["log_plausibility"]),
    ):
        assert table.columns == ["treatment", *columns]
    assert icfid.logrank(cosmesis, by="treatment").columns == ["statistic", "df", "p_value"]
    assert icfid.simulate(rng=0).columns == ["left", "right", "event_time"]
    assert cosmesis.columns == ["left", "right", "treatment"]


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_a_fit_can_pass_between_processes(library):
    fit = icfid.datasets.cosmesis(library=library).icfid.fit(by="treatment", rng=0)
    expected = fit.survival()
    assert_same_numbers(pickle.loads(pickle.dumps(fit)).survival(), expected)


PUBLIC = [name for name in icfid.__all__ if name.islower() and name != "datasets"]
PUBLIC += [f"Fit.{name}" for name in vars(icfid.Fit) if name[0] != "_"] + ["datasets.cosmesis"]
PUBLIC += [
    f"{kind.__name__}.{name}"
    for kind in (icfid.Cox, icfid.Parametric)
    for name in dir(kind)
    if name[0] != "_"
]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_docstring_is_whole(name):
    function = operator.attrgetter(name)(icfid)
    text = inspect.getdoc(function)
    for parameter in inspect.signature(function).parameters.keys() - {"self"}:
        assert re.search(rf"^{parameter}\n    \S", text, re.MULTILINE), parameter
    assert "\nReturns\n" in text
    assert re.search(rf"^>>> .*\b{function.__name__}\(", text, re.MULTILINE)


def test_a_type_checker_sees_the_callers_library(tmp_path, monkeypatch):
    program = """
from typing import assert_type
import pandas as pd, polars as pl
import icfid

def check(eager: pl.DataFrame, lazy: pl.LazyFrame, pandas: pd.DataFrame) -> None:
    assert_type(icfid.survival(eager, by="arm"), pl.DataFrame)
    assert_type(icfid.npmle(lazy), pl.DataFrame)
    assert_type(icfid.logrank(pandas, by="arm"), pd.DataFrame)
    assert_type(icfid.fit(eager).hazard([0, 1]), pl.DataFrame)
    assert_type(icfid.fit(pandas).compare(), pd.DataFrame)
    assert_type(icfid.from_text(lazy, "result"), pl.LazyFrame)
    assert_type(icfid.from_visits(pandas, "id", "week", "ill"), pd.DataFrame)
    assert_type(icfid.datasets.cosmesis(), pl.DataFrame)
    assert_type(icfid.cox(pandas).summary(), pd.DataFrame)
    assert_type(icfid.simulate(), pl.DataFrame)
    icfid.survival(eager, seed=1)
"""
    (tmp_path / "program.py").write_text(program)
    # The project's own settings let this use the cache that `make lint` has filled.
    monkeypatch.chdir(Path(__file__).resolve().parents[2])
    report, _, _ = api.run([str(tmp_path / "program.py")])
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert len(errors) == 1, report
    assert 'argument "seed"' in errors[0]


@pytest.mark.parametrize(
    "name",
    [name for name in PUBLIC if name.startswith(("Fit.", "Cox.", "FineGray.", "Parametric."))],
)
def test_the_example_of_each_method_runs(name):
    """pytest does not collect them, since their classes name `icfid` as their module."""
    method = operator.attrgetter(name)(icfid)
    if method.__module__ != "icfid._api.questions":
        example = doctest.DocTestParser().get_doctest(method.__doc__, {}, name, None, None)
        assert doctest.DocTestRunner().run(example) == (0, len(example.examples))
    else:
        assert method.__wrapped__ is getattr(Questions, method.__name__)


@pytest.mark.parametrize("name", [name for name in vars(Questions) if name[0] != "_"])
def test_a_fit_and_a_model_take_the_same_questions(name):
    of_fit, of_cox, of_frame = (
        set(inspect.signature(getattr(owner, name)).parameters)
        for owner in (icfid.Fit, icfid.Cox, icfid)
    )
    assert of_cox - of_fit == {"at", "by"}
    assert of_fit - of_cox <= {"interval", "center", "npmle", "annotate", "reference"}
    assert of_fit - {"self"} <= of_frame


def test_an_argument_of_the_other_kind_is_refused(cosmesis, cosmesis_fit):
    with pytest.raises(TypeError, match="unexpected keyword argument 'by'"):
        cosmesis_fit.survival(by="treatment")
    with pytest.raises(TypeError, match="unexpected keyword argument 'interval'"):
        icfid.cox(cosmesis).survival(interval="guarded")
