"""A random formula spans the columns that formulaic gives on the pandas frame, or both fail."""

import warnings

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest

from icfid._api.options import LayoutOptions, checked
from icfid._data.study.read import FrameLayout
from icfid._likelihood.model_frame import read_model

FORMULAS = 400
COLUMNS = ("flag", "other", "grade", "dose", "site", "colour", "age", "count")
CONSTANTS = ("1", "0", "2", "2.5", "True", "'b'", "'2'")
SHAPES = (
    *("({} == {})", "({} != {})", "({} > {})", "({} <= {})", "({} & {})", "({} | {})"),
    *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))"),
    *("np.where({}, {}, 0)", "age.where({}, {})", "(age - age[{}].sum())", "(~{})", "(-{})"),
    *("{}.astype(float)", "{}.astype(str)", "{}.isin([{}, 'a'])", "{}.cat.codes"),
)


def study():
    rng, n = np.random.default_rng(0), 150
    return pd.DataFrame(
        {
            "left": (left := rng.integers(0, 9, n)),
            "right": left + 1.5,
            "flag": rng.random(n) < 0.5,
            "other": rng.random(n) < 0.3,
            "grade": pd.Categorical(rng.choice(list("abc"), n), list("cba"), ordered=True),
            "dose": pd.Categorical(rng.choice([1, 2, 5], n)),
            "site": rng.choice(["1", "2", "3"], n),
            "colour": rng.choice(list("abz"), n),
            "age": rng.normal(2, 1, n),
            "count": rng.integers(0, 4, n),
        }
    )


def code(rng, depth):
    if depth == 0:
        return rng.choice(COLUMNS)
    second = rng.choice(CONSTANTS) if rng.random() < 0.6 else code(rng, rng.integers(depth))
    return rng.choice(SHAPES).format(code(rng, depth - 1), second)


def random_formula(rng):
    def factor():
        depth = rng.choice([0, 0, 1, 1, 1, 2])
        return rng.choice(["I({})", "I({})", "C({})"] if depth else ["{}"]).format(code(rng, depth))

    return rng.choice(["{}", "{}", "{} + {}", "{} * {}", "{}:{}"]).format(factor(), factor())


def or_none(make):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = np.asarray(make(), float)
    except (ValueError, TypeError, formulaic.errors.FormulaicError):
        return None
    return matrix if np.isfinite(matrix).all() else None


def rank(*matrices):
    columns = np.column_stack([np.ones(len(matrices[0])), *matrices])
    return np.linalg.matrix_rank(columns / np.maximum(np.abs(columns).max(axis=0), 1e-12))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_formula_means_what_it_means_in_formulaic(library):
    rng, frame = np.random.default_rng(1), study()
    ours_frame = frame
    if library == "polars":  # whose categories are text
        frame = frame.assign(dose=frame["dose"].astype(str).astype("category"))
        ours_frame = pl.from_pandas(frame).with_columns(
            pl.col("grade").cast(pl.String).cast(pl.Enum(list("cba")))
        )
    layout = FrameLayout("left", "right", by=None, **checked({}, LayoutOptions))
    compared = 0
    for formula in (random_formula(rng) for _ in range(FORMULAS)):
        theirs = or_none(lambda f=formula: formulaic.model_matrix(f, frame, na_action="raise"))
        ours = or_none(
            lambda f=formula: read_model(ours_frame, layout, None, str(f), None, {}).rows.covariates
        )
        assert (ours is None) == (theirs is None), formula
        if ours is not None:
            assert rank(ours) == rank(theirs) == rank(ours, theirs), formula
            compared += rank(ours) > 1
    assert compared > FORMULAS / 3
