"""A stratified two-stage sample, whose true hazard ratios and curve are known."""

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

TRUTH = {"exposed": 0.5, "region": -0.3}
MEDIAN = 5.0  # of those at 0 in both covariates
_ALIKE = 0.15  # the correlation within a unit, on the normal scale


def two_stage(rng: Generator, strata: int, units: int, *, has_one_visit: bool) -> pl.DataFrame:
    """A unit's subjects are alike, and the model still holds for the whole population.

    `region` belongs to the unit. Strata differ in how many are exposed, and in their weights.
    """
    size = 20
    unit = np.arange(strata * units).repeat(size)
    stratum = unit // units
    exposed = (rng.random(unit.size) < 0.2 + 0.6 * stratum / strata).astype(int)
    region = rng.normal(size=strata * units)[unit]
    shared = rng.normal(size=strata * units)[unit]
    normal = np.sqrt(_ALIKE) * shared + np.sqrt(1 - _ALIKE) * rng.normal(size=unit.size)
    risk = np.exp(TRUTH["exposed"] * exposed + TRUTH["region"] * region)
    events = -stats.norm.logsf(normal) * MEDIAN / np.log(2) / risk
    seen = rng.uniform(1, 12, unit.size)
    left = np.where(events > seen, seen, 0.0 if has_one_visit else events)
    right = np.where(events > seen, np.inf, seen if has_one_visit else events)
    weight = (1 + stratum % 3) * rng.uniform(0.7, 1.3, unit.size)
    columns = {"stratum": stratum, "unit": unit % units, "weight": weight}
    return pl.DataFrame(
        columns | {"left": left, "right": right, "exposed": exposed, "region": region}
    )


DESIGN = {"cluster": "unit", "design_strata": "stratum", "sampling_weights": "weight"}
