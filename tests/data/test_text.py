"""`from_text` and `from_detection_limits`: each row with its own strictness."""

import re
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icfid
from tests.data.test_converters import rows
from tests.helpers import CLOSED, assert_same_numbers, column, interval_rows, rows_frame

CELLS = {
    "<0.5": (None, 0.5, "neither"),
    "<=2": (None, 2, "both"),
    "≤ 2": (None, 2, "both"),
    "\uff1c3": (None, 3, "neither"),
    ">24": (24, None, "neither"),
    "≥24": (24, None, "both"),
    "6+": (6, None, "right"),
    "3-": (None, 3, "right"),
    "2-5": (2, 5, "right"),
    "2 \u2013 5": (2, 5, "right"),
    "-5--2": (-5, -2, "right"),
    "1e-3": (0.001, 0.001, "both"),
    "[2, 5]": (2, 5, "both"),
    "(2,5]": (2, 5, "right"),
    "[2, Inf)": (2, None, "left"),
    " 7 ": (7, 7, "both"),
    "NA": (None, None, None),
}
ENDS = ("left", "right", "interval_closed")


def test_every_form(spell):
    found = icfid.from_text(spell(pl.DataFrame({"r": [*CELLS, None]})), "r")
    assert rows(found, *ENDS) == [*CELLS.values(), (None, None, None)]


@pytest.mark.parametrize(
    "cell",
    [
        "1,5",
        "5-2",
        "(3,3]",
        "ND",
        "<LOD",
        "2-5-7",
        "[1,5, 2]",
        "<0.5 mg",
        "Inf",
        "10³",
        "<2+",
        "2020-03-01",
    ],
)
def test_an_ambiguous_cell_is_quoted(spell, cell):
    with pytest.raises(icfid.DataError, match=f"1 row has.*{re.escape(repr(cell))}"):
        icfid.from_text(spell(pl.DataFrame({"r": ["1", cell]})), "r")


@pytest.mark.parametrize("closed", CLOSED)
def test_pandas_intervals(closed):
    values = pd.Series(pd.IntervalIndex.from_breaks([0, 1, inf], closed=closed))
    for spelled in (values, values.astype(object), values.astype("category")):
        found = icfid.from_text(pd.DataFrame({"r": spelled}), "r")
        assert rows(found.drop(columns="r")) == [(0, 1, closed), (1, None, closed)]


def test_strictness_needs_no_argument(spell):
    cells = ["<1"] * 70 + ["1"] * 8 + list(map(str, range(2, 24)))
    converted = icfid.from_text(spell(pl.DataFrame({"result": cells})), "result")
    assert column(icfid.npmle(converted), "mass")[:2] == pytest.approx([0.7, 0.08])
    _, median, low, high = icfid.quantile(converted, rng=0).to_numpy()[0]
    assert low == 0 < median < 1 == pytest.approx(high)
    with pytest.raises(ValueError, match="already says"):
        icfid.npmle(converted, closed="left")


def test_rows_of_different_strictness_stay_apart():
    found = (
        pl.DataFrame({"r": ["<1", "<=1", "1", "1", ">=1", ">1"]}).icfid.from_text("r").icfid.npmle()
    )
    # The likelihood is a (a + b) b^2 (b + c) c. With c = a its maximum has 6a^2 - 6a + 1 = 0.
    a = min(np.roots([6, -6, 1]))
    assert found["mass"].to_list() == pytest.approx([a, 1 - 2 * a, a])


def printed(left, right, closed, style):
    opening, closing = (
        "[" if closed in ("left", "both") else "(",
        "]" if closed in ("right", "both") else ")",
    )
    if left == right:
        return [f"{left}", f"[{left}, {left}]", f"={left}"][style]
    if left == -inf:
        return [f"<{'=' * (closing == ']')}{right}", f"(-Inf,{right}{closing}"][style % 2]
    if right == inf:
        return [f">{'=' * (opening == '[')} {left}", f"{opening}{left}, inf)"][style % 2]
    return f"{left}-{right}" if style == 0 else f"{opening}{left}, {right}{closing}"


@pytest.mark.filterwarnings("ignore:.*neither end")
@given(interval_rows(negative=True), st.sampled_from(CLOSED), st.integers(0, 2))
def test_printing_intervals_and_reading_them_back_keeps_the_npmle(intervals, closed, style):
    text = pl.DataFrame({"r": [printed(*row, closed, style) for row in intervals]})
    found = text.icfid.from_text("r", closed=closed).icfid.npmle()
    assert_same_numbers(found, icfid.npmle(rows_frame(intervals), closed=closed))


@pytest.mark.parametrize(
    ("below", "above"),
    [
        ([True, False, False], [False, False, True]),
        ([1, None, None], [0, 0, 1]),
        (["Y", "n", "N"], ["", "", "yes"]),
        (["<", "=", ">"], None),
        (["<", None, ">"], None),
    ],
)
def test_flags(spell, below, above):
    frame = spell(pl.DataFrame({"v": [1.0, 1.0, 9.0], "b": below, "a": above or below}))
    found = icfid.from_detection_limits(frame, "v", below="b", above="a" if above else "b")
    assert rows(found, *ENDS) == [(None, 1, "neither"), (1, 1, "both"), (9, None, "neither")]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"b": [1, 1], "a": [0, 1]}, "1 row has both"),
        ({"b": [0, None], "a": [0, 0]}, "a blank 'b'"),
        ({"b": ["U", "J"], "a": [0, 0]}, "must be a flag.*'J', 'U'"),
        ({"v": [None, 2.0], "b": [1, 0], "a": [0, 0]}, "needs its limit"),
    ],
)
def test_faulty_flags(spell, columns, message):
    with pytest.raises(icfid.DataError, match=message):
        icfid.from_detection_limits(
            spell(pl.DataFrame({"v": [1.0, 2.0]} | columns)), "v", below="b", above="a"
        )


def test_a_flag_named_for_the_opposite_is_refused():
    with pytest.raises(icfid.DataError, match="negate it"):
        icfid.from_detection_limits(
            pl.DataFrame({"v": [1], "detected": [True]}), "v", below="detected"
        )
