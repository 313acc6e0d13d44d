from collections import Counter

import numpy as np
import pytest

from icfid._data.study import distinct
from icfid._data.study.study import Observed


@pytest.mark.parametrize("size", [1, distinct.MOST_ROWS_SORTED, 2 * distinct.MOST_ROWS_SORTED])
def test_equal_rows_are_counted_and_sorted(size):
    rng = np.random.default_rng(0)
    left, right = rng.choice([-np.inf, 0, 1], size), rng.choice([2, 3, np.inf], size)
    rows = Observed(left, right, *(rng.random((2, size)) < 0.5), rng.integers(1, 9, size))
    group, kept = rng.integers(0, 3, size), np.arange(size) % 5 != 1
    counts, firsts = Counter(), {}
    for place in np.flatnonzero(kept):
        key = (group[place], *(values[place] for values in rows[:4]))
        counts[key] += rows.subjects[place]
        firsts.setdefault(key, place)

    found, first = distinct.distinct_rows(rows, group, kept)
    assert list(zip(group[first], *found, first, strict=True)) == [
        (*key, counts[key], firsts[key]) for key in sorted(counts)
    ]
