"""The curves and quantiles of many subjects at once. Each is what `at=` gives for its own values.

In one stratum every subject's log cumulative hazard is the baseline's and a constant, so its error
needs no more than the baseline's covariance with the coefficients.
"""

import numpy as np

from icfid._inference.estimands import Estimand
from icfid._inference.marginals import Levels
from icfid._inference.modelled import Modelled
from icfid._model.curves import LogHazard
from icfid._types import FloatArray

_VALUES_AT_ONCE = 100_000


def predictions(
    model: Modelled, x: FloatArray, estimand: Estimand, at: FloatArray, level: float
) -> FloatArray:
    """Return the estimates, lower limits and upper limits, each with a row for each subject.

    `model` is their stratum's curve at any covariates, and `x` their standardised covariates.
    """
    if x.shape[1] == 0:
        alone = np.array([model.estimate(estimand, at), *model.limits(estimand, at, level)])
        return alone[:, None].repeat(len(x), axis=1)
    baseline, levels = LogHazard.of(model.curve), Levels.of(model.df, (1 - level) / 2)
    parts = []
    for some in np.array_split(x, -(-len(x) * model.curve.times.size // _VALUES_AT_ONCE)):
        table = model.table_of(*baseline.of_subjects(some))
        _, low, high = model.read(estimand, at, levels, table)
        parts.append([model.values(estimand, at, table.center), low, high])
    return np.concatenate(parts, axis=2).swapaxes(1, 2)
