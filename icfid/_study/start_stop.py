"""Tell subjects from rows, where a subject may have several start-stop rows."""

import numpy as np

from icfid._columns.variables import combined
from icfid._errors import DataError, counted
from icfid._study.cohort import Cohort
from icfid._types import IntArray


def first_rows(cohort: Cohort) -> IntArray:
    """Return each subject's earliest row. No two of a subject's rows may overlap."""
    subject = combined(cohort.id, cohort.left.size)
    order = np.lexsort((cohort.entry, subject))
    is_later = subject[order[1:]] == subject[order[:-1]]
    until = np.where(cohort.right < np.inf, cohort.right, cohort.left)[order[:-1]]
    overlaps = is_later & (cohort.entry[order[1:]] < until * (1 - 1e-12))
    if overlaps.any():
        row = order[1 + overlaps.argmax()]
        name = ", ".join(v.level_names[v.values[row]] for v in cohort.id)
        raise DataError(
            f"{counted(int(overlaps.sum()), 'row starts', 'rows start')} before the subject's last "
            f"one has ended (first: {name}, at {cohort.entry[row]:g}). Give each stretch's start "
            "as `entry=`. For subjects who are alike, such as eyes, give `cluster=` and no `id=`."
        )
    return np.sort(order[np.append(True, ~is_later)])


def look_like_start_stop(cohort: Cohort) -> bool:
    """Return whether most rows that enter late do so just when another leaves without the event.

    In whole years many do so by chance. Those would still meet if the entries were one step off.
    """
    late, leaves = cohort.entry > cohort.entry.min(), cohort.right == np.inf
    times, place = np.unique(
        np.append(cohort.entry[late], cohort.left[leaves]), return_inverse=True
    )
    entering, leaving = (
        np.bincount(at, cohort.subjects[rows], times.size)
        for at, rows in zip(np.split(place, [late.sum()]), (late, leaves), strict=True)
    )
    steps = np.diff(times)
    is_one_step = steps < 1.5 * steps.min(initial=np.inf)
    met = np.minimum(entering, leaving).sum()
    by_chance = np.minimum(entering[:-1], leaving[1:]) @ is_one_step
    return bool(met > 0 and 2 * met >= entering.sum() + by_chance)
