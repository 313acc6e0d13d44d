import numpy as np
import pytest
from numpy.testing import assert_array_equal

from icfid._nonparametric.curves.storage import empty_steps, trimmed


@pytest.mark.parametrize(("room", "used"), [(100, 10), (10**6, 10), (10**6, 900_000)])
def test_trimming_keeps_the_corners_and_holds_no_more(room, used):
    steps = empty_steps(1, room)
    steps.cut[:used] = steps.value[:used] = np.arange(used)
    for array in trimmed(steps, used)[1:]:
        assert_array_equal(array, np.arange(used))
        assert array.flags.owndata
