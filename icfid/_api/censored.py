"""Hand the intervals to SciPy, which fits any of its distributions to them."""

from typing import Any, Unpack

import numpy as np
import scipy

from icfid._api.docs import documented
from icfid._api.options import ReadOptions, checked, read
from icfid._core.machine import require_memory
from icfid._core.types import Frame
from icfid._data.study.study import Study
from icfid._estimands.question import refuse_with_causes


def censored_data_of(study: Study) -> Any:
    if study.keys.causes:
        refuse_with_causes("to_censored_data")
    require_memory(80.0 * study.sizes.sum(), "One interval for each subject", "Take a sample.")
    samples = []
    for rows in study.groups:
        left = np.where((rows.lo == 0) & (rows.left < rows.right), -np.inf, rows.left)
        samples.append(
            scipy.stats.CensoredData(
                interval=np.column_stack([left, rows.right]).repeat(rows.count, 0)
            )
        )
    if not study.keys.columns:
        return samples[0]
    keys = (key if len(key) > 1 else key[0] for key in study.keys.values)
    return dict(zip(keys, samples, strict=True))


@documented(ReadOptions)
def to_censored_data(
    frame: Frame, left: str = "left", right: str = "right", **options: Unpack[ReadOptions]
) -> Any:
    """Give the intervals as SciPy takes them, to fit a Weibull, a lognormal or any other.

    Returns
    -------
    scipy.stats.CensoredData
        Or with `by`, a dict of them by each group's key; a tuple for several key columns.

    Examples
    --------
    >>> import icfid
    >>> from scipy import stats
    >>> data = icfid.to_censored_data(icfid.datasets.cosmesis())
    >>> shape, _, scale = stats.weibull_min.fit(data, floc=0)
    >>> round(float(shape), 1), round(scale)
    (1.5, 37)
    """
    return censored_data_of(read(frame, left, right, checked(options, ReadOptions)))
