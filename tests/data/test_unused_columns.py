"""A column that a call does not name changes no result, and never stops the call."""

from functools import cache
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.common import public_calls
from benchmarks.common.unused_columns import KINDS, NAMES
from benchmarks.differences import Case, difference, outcome_of

CALLS = [
    Case(code, frame, library)
    for (frame, code), library in product(public_calls.ENTRY_POINTS, public_calls.LIBRARIES)
]
outcome_of_plain = cache(outcome_of)


def assert_no_change(plain, name, kind):
    """Return whether there was a case to check."""
    # Rows that are repeated must be collected, and no library can collect a cast that fails.
    if kind == "failing cast" and ("total=" in plain.code or "split=" in plain.code):
        return False
    before = outcome_of_plain(plain)
    now = outcome_of(plain._replace(unused=(name, kind)))
    assert "error" not in before
    if now:
        assert difference(before, now, 1e-12)[0] in ("", "new warning"), now.get("error")
    return bool(now)


@given(st.sampled_from(CALLS), st.sampled_from(NAMES), st.sampled_from(list(KINDS)))
def test_a_random_unused_column_changes_nothing(plain, name, kind):
    assert_no_change(plain, name, kind)


@pytest.mark.parametrize("plain", CALLS, ids=lambda case: f"{case.library} {case.code}")
def test_no_kind_of_unused_column_changes_anything(plain):
    name = "cause" if "total=" in plain.code else "start"
    assert sum(assert_no_change(plain, name, kind) for kind in KINDS) >= 0.7 * len(KINDS)


def test_a_difference_is_seen():
    plain = Case("icfid.npmle(df)", "trial", "polars")
    for code, kind in (
        ("icfid.npmle(df.head(99), times=[])", "NOW FAILS"),
        ("icfid.npmle(df).drop('mass')", "columns"),
        ("icfid.npmle(df).with_columns(pl.col('cdf') * 1.001)", "values"),
        ("icfid.npmle(df.with_columns(start=pl.col('left').clip(0, 1) / 2))", "new warning"),
    ):
        assert difference(outcome_of(plain), outcome_of(plain._replace(code=code)), 1e-6)[0] == kind
