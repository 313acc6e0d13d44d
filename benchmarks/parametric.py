"""Coverage and width of a family's limits, beside Wald's, which are the peers' default.

Each family meets each design at each size. The four variants take turns, so that every design and
size has each of them. `chosen` leaves the family to AIC, and adds two truths that are no candidate.
"""

import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import Mixture
from benchmarks.harness import arguments, print_table, publish, repeat_cells
from icfid._api.simulate import between_visits
from icfid._estimands.estimands import ESTIMANDS
from icfid._likelihood.parametric.coefficients import Parameters
from icfid._likelihood.parametric.group import asked_of
from icfid._likelihood.parametric.region import with_gradients

SIZES = (15, 40, 150, 1000)
PROBS = np.array([0.05, 0.5, 0.95])
# Each has its true distribution, and that one's parameters under R's names.
TRUTHS: dict[str, tuple[Any, list[float]]] = {
    "exponential": (stats.expon(scale=10), [0.1]),
    "weibull": (stats.weibull_min(1.7, scale=10), [1.7, 10]),
    "lognormal": (stats.lognorm(0.8, scale=8), [np.log(8), 0.8]),
    "loglogistic": (stats.fisk(3, scale=8), [3, 8]),
    "gamma": (stats.gamma(2.5, scale=4), [2.5, 4]),
    "generalized_gamma": (stats.gengamma(4, 0.5 / 0.6, scale=9 * 4**-1.2), [np.log(9), 0.6, 0.5]),
    "gompertz": (stats.gompertz(0.1, scale=5), [0.2, 0.02]),
    "normal": (stats.norm(20, 3), [20, 3]),
    "logistic": (stats.logistic(20, 1.5), [20, 1.5]),
}
OUTSIDE = {
    "gompertz, not tried": TRUTHS["gompertz"][0],
    "two humps, not tried": Mixture(stats.lognorm(0.4, scale=4), stats.lognorm(0.3, scale=12)),
}
DESIGNS = ("exact", "scheduled", "scattered", "one visit", "few failures", "non-detects")
VARIANTS = ("plain", "covariates", "entry", "cure")
EFFECTS = np.array(
    [0.4, -0.2]
)  # of a coin and of a standard normal, on time, its log, or log hazard
CURED = 0.3
QUANTITIES = ("parameters", "ratios", "5%", "50%", "95%", "mean")


def _quantiles(law: Any, probs: Any) -> FloatArray:
    if hasattr(law, "ppf"):
        return law.ppf(probs)
    times = np.linspace(0, 60, 60_001)
    return np.interp(probs, law.cdf(times), times)


def _ends(rng: Generator, design: str, law: Any, time: FloatArray, entry: FloatArray) -> Any:
    size = time.size
    first, last = _quantiles(law, [0.02, 0.97])
    if design in ("exact", "few failures", "non-detects"):
        end = np.maximum(_quantiles(law, 0.2 if design == "few failures" else 0.99), entry + 0.1)
        left, right = np.minimum(time, end), np.where(time <= end, time, np.inf)
        limit = _quantiles(law, rng.choice([0.3, 0.6], size)) * (design == "non-detects")
        return np.where(time < limit, 0.0, left), np.where(time < limit, limit, right)
    visits = {
        "scheduled": np.tile(np.linspace(first, last, 7)[1:], (size, 1)),
        "scattered": rng.uniform(first, last, (size, 3)),
        "one visit": rng.uniform(first, last, (size, 1)),
    }[design]
    return between_visits(time, np.where(visits > entry[:, None], visits, np.nan))


def sample(rng: Generator, law: Any, design: str, variant: str, n: int, truth: str = "") -> Any:
    drawn = 3 * n
    time = law.rvs(drawn, random_state=rng)
    x = np.column_stack([np.arange(drawn) % 2, rng.normal(size=drawn)])
    if variant == "covariates" and truth == "gompertz":
        time = law.isf(law.sf(time) ** np.exp(-x @ EFFECTS))
    elif variant == "covariates":
        is_shift = truth in ("normal", "logistic")
        time = time + x @ EFFECTS if is_shift else time * np.exp(x @ EFFECTS)
    if variant == "cure":
        time[rng.random(drawn) < CURED] = 1e9
    entry = _quantiles(law, rng.uniform(0.001, 0.15, drawn)) * (variant == "entry")
    left, right = _ends(rng, design, law, time, entry)
    columns = {"left": np.maximum(left, entry), "right": right, "entry": entry}
    frame = pl.DataFrame(columns | {"arm": x[:, 0], "z": x[:, 1]})
    return frame.filter(time > entry).head(n)


def _walds(best: Any, quantity: Any) -> FloatArray:
    """They are on the same unbounded scales, from the same maximum."""
    which = np.arange(quantity.size)
    theta = np.tile(best.fit.theta, (which.size, 1))
    value, slopes = with_gradients(best.layout, partial(quantity.linked, best.layout), theta, which)
    half = 1.96 * np.sqrt(np.einsum("ij,jk,ik->i", slopes, best.covariance, slopes))
    return quantity.back(best.layout, np.column_stack([value - half, value + half]), which).T


def study(rng: Generator, truth: str, family: Any, design: str, variant: str, n: int) -> FloatArray:
    """Return our coverage, Wald's, and the log ratio of the widths, by quantity; and warnings."""
    law, parameters = TRUTHS.get(truth) or (OUTSIDE[truth], [])
    frame = sample(rng, law, design, variant, n, truth)
    options: dict[str, Any] = {
        "covariates": {"covariates": ["arm", "z"]},
        "entry": {"entry": "entry"},
        "cure": {"cure": True},
    }.get(variant, {})
    results = np.full((4, len(QUANTITIES)), np.nan)
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        (group,) = (model := icfid.parametric(frame, family=family, **options))._model.groups
        best = group.chosen.best
        kind = group.covariates.each(np.zeros((1, group.covariates.center.size)))
        uncured = 1 - CURED * (variant == "cure")
        true_quantiles = np.where(uncured > PROBS, _quantiles(law, PROBS / uncured), np.inf)
        asked = [([2, 3, 4], asked_of(ESTIMANDS["quantile"], PROBS, kind, None), true_quantiles)]
        if variant != "cure":  # whose mean is infinite
            mean = _quantiles(law, (np.arange(20_000) + 0.5) / 20_000).mean()
            asked.append(
                (
                    [5],
                    asked_of(ESTIMANDS["mean"], np.zeros(1), kind, None),
                    law.mean() if parameters else mean,
                )
            )
        if family is not None:
            values = parameters + [CURED] * (variant == "cure")
            asked.append(([0] * len(values), Parameters(best.layout, kind), np.array(values)))
        if variant == "covariates":
            asked.append(([1, 1], model._model.estimates[0]._of(np.eye(2)), EFFECTS))
        for places, quantity, true in asked:
            ours = group.chosen.limits(quantity, np.array([0.025]))[..., 0]
            walds = _walds(best, quantity)
            covers = ~((ours[0] > true) | (ours[1] < true)), (walds[0] <= true) & (true <= walds[1])
            ratio = np.log(np.diff(ours, axis=0) / np.diff(walds, axis=0))[0]
            # One of a row's quantities is judged in each repeat, so that repeats stay binomial.
            for k in rng.permutation(np.flatnonzero(np.isfinite(true))):
                results[:3, places[k]] = covers[0][k], covers[1][k], ratio[k]
    texts = " ".join(str(one.message) for one in caught)
    results[3, :3] = [words in texts for words in ("no finite max", "does not fit", "not converge")]
    return results


def _summary(repeats: FloatArray) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # some cells have no ratios, or no mean
        ours, walds, _, warned = 100 * np.nanmean(repeats, axis=0)
        row = {"coverage": np.nanmean(ours), "worst": np.nanmin(ours)}
        row |= {"wald": np.nanmean(walds), "wald_worst": np.nanmin(walds)}
        row["width_over_wald"] = np.exp(np.nanmedian(repeats[:, 2]))
    return row | dict(zip(("no_maximum", "misfit_warned", "stalled"), warned, strict=False))


def main() -> None:
    parser = arguments(__doc__, 200)
    parser.add_argument("study", choices=("known", "chosen"))
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    is_known = given.study == "known"
    truths = list(TRUTHS) if is_known else [*list(TRUTHS)[1:5], *OUTSIDE]
    cells = [
        (
            truth,
            truth if is_known else None,
            design,
            VARIANTS[(i + j + SIZES.index(n)) % (4 if is_known else 2)],
            n,
        )
        for (i, truth), (j, design), n in product(
            enumerate(truths), enumerate(DESIGNS), given.sizes
        )
    ]
    results = dict(zip(cells, repeat_cells(study, cells, given.repeats), strict=True))
    names = "truth", "family", "design", "variant", "n"
    publish([dict(zip(names, k, strict=True)) | _summary(v) for k, v in results.items()], given.csv)
    for columns in ((0,), (3,), (4,), (2, 4)):
        pools: dict[Any, list[FloatArray]] = {}
        for cell, repeats in results.items():
            if columns == (0,) or cell[0] in TRUTHS:
                pools.setdefault(tuple(cell[k] for k in columns), []).append(repeats)
        rows = {key: _summary(np.concatenate(pool)) for key, pool in pools.items()}
        header = [*(names[k] for k in columns), *next(iter(rows.values()))]
        print_table(header, ([*k, *(f"{v:.3g}" for v in row.values())] for k, row in rows.items()))


if __name__ == "__main__":
    main()
