"""Frames, data strategies and statistical assertions that the tests share.

Every statistical assertion fails a correct implementation with probability ALPHA at most.
"""

import subprocess
import sys
from math import inf

import numpy as np
import pandas as pd
import polars as pl
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import icfid
from icfid._api.options import ReadOptions, checked, read

ALPHA = 1e-4
Z = stats.norm.isf(ALPHA / 2)
CLOSED = ["right", "left", "both", "neither"]
# Small data have an autocorrelation time under 5, so draws this far apart are independent.
THIN = 10


def frame_of(library, columns):
    return pl.DataFrame(columns, strict=False) if library == "polars" else pd.DataFrame(columns)


def rows_frame(rows):
    return pl.DataFrame(rows, schema={"left": pl.Float64, "right": pl.Float64}, orient="row")


def column(frame, name):
    return np.array(frame[name].to_numpy(), dtype=float)


def assert_same_numbers(found, expected):
    """Compare two results of either library, bit for bit, in every column that holds numbers."""
    assert list(found.columns) == list(expected.columns)
    compared = 0
    for name in found.columns:
        if expected[name].to_numpy().dtype.kind in "fiub":
            assert_array_equal(column(found, name), column(expected, name), err_msg=name)
            compared += 1
    assert compared


def intervals_of(rows, **options):
    return read(rows_frame(rows), "left", "right", checked(options, ReadOptions)).groups[0]


def independent_draws(frame, times, side, size=3000, **options):
    """Return an array (size, times) of one of the three curves."""
    draws = icfid.fit(frame, draws=size * THIN, rng=0, **options).draws(times)
    return column(draws, side).reshape(size * THIN, -1)[::THIN]


def assert_distributed(sample, reference, comparisons=1):
    """Kolmogorov-Smirnov against a distribution function or a second sample."""
    assert stats.kstest(sample, reference).pvalue > ALPHA / comparisons


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@st.composite
def interval_rows(draw, max_size=12, negative=False):
    """Rows of every kind, on few enough times that ties of every kind are common."""
    least = -50 if negative else 0
    # Alone among positive times, -1 or -9 would be taken for a code.
    quarters = st.integers(least, 200).filter(lambda k: k not in (-4, -5, -36, -37))
    pool = draw(st.lists(quarters, min_size=1, max_size=8, unique=True))
    times = st.sampled_from([time / 4 for time in pool])
    rows = []
    for _ in range(draw(st.integers(1, max_size))):
        left, right = sorted((draw(times), draw(times)))
        kinds = [(left, right), (left, left), (-inf, right + 0.25), (left + 0.25, inf)]
        rows += [draw(st.sampled_from(kinds))] * draw(st.sampled_from([1, 1, 1, 2, 3]))
    # A row from 0 to inf would say nothing, and a left-censored one needs room before its end.
    return [row for row in rows if row not in ((0.0, inf), (-inf, 0.0), (-inf, inf))] or [
        (1.0, 2.0)
    ]


def needs_no_brackets(rows):
    """Limits that tie with measured values are refused, unless `closed` is given."""
    earliest = min(0.0, *(end for row in rows for end in row if end > -inf))
    bounded = [(left, right) for left, right in rows if left < right < inf]
    is_tied = any((right, right) in rows for _, right in bounded)
    return not is_tied or any(left > (-inf if earliest < 0 else 0) for left, _ in bounded)
