"""Odd but ordinary two-arm studies: coverage, width and power, of curves and their differences.

Events are rare, or an arm may have none, or there is one common visit, or few subjects enter early.
"""

import warnings
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.common.designs import Design, Observe, scattered
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import Ends, between_visits, on_schedule

SIZES = (20, 100)
DRAWS = 1024
TIMES = np.array([3.0, 6, 9, 12, 15, 18])


def _until_dropout(rng: Generator, events: FloatArray) -> Ends:
    dropout = rng.uniform(12, 36, events.size)
    return np.minimum(events, dropout), np.where(events <= dropout, events, np.inf)


VISITS: dict[str, Observe] = {
    "schedule": lambda rng, events: on_schedule(rng, events, np.array([6.0, 12, 18, 24])),
    "scattered": scattered(3, lambda rng, shape: rng.uniform(0, 26, shape)),
    "exact times": _until_dropout,
}
# The share of each arm that ever has the event.
SHARES = {"rare events": (0.08, 0.04), "an arm may have none": (0.25, 0.02)}
AT_ONE_VISIT = ((0.4, 0.2), (0.15, 0.01), (0.95, 0.7), (0.3, 0.3))
LATE = stats.gompertz(0.02, loc=50, scale=10)
COLUMNS = ("worst_time", "mean", "width", "difference_worst_time", "difference_width", "power")


def _judged(curves: pl.DataFrame, differences: pl.DataFrame, truth: FloatArray) -> FloatArray:
    """`truth` has a row for each arm. The power is that at the last time."""
    widths = [(table["conf_high"] - table["conf_low"]).mean() for table in (curves, differences)]
    rejects = (differences["p_value"][-1] or 1.0) <= 0.05
    covers = holds(curves, truth.ravel()), holds(differences, truth[1] - truth[0])
    return np.concatenate([[*widths, rejects], *covers])


def _of_both_intervals(rng: Generator, arms: list[Design], n: int, times: FloatArray) -> Any:
    frame = pl.concat(arm.sample(rng, n).with_columns(arm=k) for k, arm in enumerate(arms))
    fit = icfid.fit(frame, by="arm", draws=DRAWS, rng=rng, n_jobs=1)
    truth = np.array([arm.cdf(times) for arm in arms])
    asked = [{"times": times, "interval": interval} for interval in ("guarded", "smooth")]
    return frame, fit, [_judged(fit.cdf(**k), fit.compare("cdf", **k), truth) for k in asked]


def few_events(rng: Generator, design: str, visits: str, n: int) -> FloatArray:
    """The last two columns are the coverage and the rejection of the difference in time lost."""
    truth = stats.weibull_min(1.3, scale=10)
    arms = [Design(truth, VISITS[visits], cured=1 - share) for share in SHARES[design]]
    _, fit, found = _of_both_intervals(rng, arms, n, TIMES)
    horizon = min(TIMES[-1], *(one.curves.last_known for one in fit._samples))
    effect = arms[0].restricted_mean(horizon) - arms[1].restricted_mean(horizon)
    lost = [fit.compare("time_lost", horizon=horizon, interval=k) for k in ("guarded", "smooth")]
    more = [[holds(table, effect)[0], table["p_value"][0] <= 0.05] for table in lost]
    return np.hstack([found, more])


def one_visit(rng: Generator, shares: tuple[float, float], n: int) -> FloatArray:
    """The last column is the rejection of Fisher's exact test."""
    seen = scattered(1, lambda _, shape: np.full(shape, 12.0))
    arms = [Design(stats.expon(scale=-12 / np.log1p(-share)), seen) for share in shares]
    frame, _, found = _of_both_intervals(rng, arms, n, np.array([12.0]))
    events = frame["right"].is_finite().to_numpy().reshape(2, n).sum(axis=1)
    fishers = stats.fisher_exact([events, n - events]).pvalue <= 0.05
    return np.column_stack([found, [fishers] * 2])


def late_entrants(rng: Generator, visits: str, ratio: float, n: int) -> pl.DataFrame:
    """Few enter near 55, and most near 65. They are followed for ten years."""
    entry = 55 + 20 * rng.beta(3, 3, 4 * n)
    events = LATE.isf(rng.random(entry.size) ** (1 / ratio))
    entry, events = (values[events > entry][:n] for values in (entry, events))
    left, right = np.minimum(events, entry + 10), np.where(events <= entry + 10, events, np.inf)
    if visits != "exact times":
        left, right = between_visits(events, entry[:, None] + np.arange(2.0, 11, 2))
    return pl.DataFrame({"entry": entry, "left": np.maximum(left, entry), "right": right})


def few_early_entrants(rng: Generator, visits: str, ratio: float, n: int) -> FloatArray:
    """The last columns are whether the call warned, and the first curve's squared error."""
    arms = [late_entrants(rng, visits, r, n).with_columns(arm=k) for k, r in enumerate((1, ratio))]
    model = icfid.cox(pl.concat(arms), strata="arm", entry="entry")
    start = max(arm["entry"].min() for arm in arms)
    times = np.maximum(60 + TIMES, start + 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", icfid.DataWarning)
        curves, differences = model.cdf(times), model.compare("cdf", times=times)
    truth = 1 - (LATE.sf(times) / LATE.sf(start)) ** np.array([[1], [ratio]])
    error = np.nanmean((curves["estimate"].to_numpy()[: times.size] - truth[0]) ** 2)
    is_warned = any("handful at risk" in str(one.message) for one in caught)
    return np.append(_judged(curves, differences, truth), [is_warned, error])[None]


def _rows(cell: dict[str, object], repeats: FloatArray, more: dict[str, Any]) -> list[Any]:
    rows, intervals = [], ("default", "smooth") if repeats.shape[1] == 2 else ("cox",)
    for interval, means in zip(intervals, np.nanmean(repeats, axis=0), strict=True):
        (width, apart, power), covers, last = np.split(means, [3, -len(more)])
        curves, differences = np.split(100 * covers, [covers.size * 2 // 3])
        found = curves.min(), curves.mean(), width, differences.min(), apart, 100 * power
        own = {name: show(value) for (name, show), value in zip(more.items(), last, strict=True)}
        rows.append(cell | {"interval": interval} | dict(zip(COLUMNS, found, strict=True)) | own)
    return rows


def _percent(share: float) -> float:
    return 100 * share


def main() -> None:
    parser = arguments(__doc__, 300)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--parts", nargs="+", default=["events", "visit", "entry"])
    given, rows = parser.parse_args(), []
    parts = {
        "events": (
            few_events,
            {(design, visits): (design, visits) for design in SHARES for visits in VISITS},
            {"time_lost_covers": _percent, "time_lost_power": _percent},
        ),
        "visit": (
            one_visit,
            {(s,): (f"{s[0]:.0%} and {s[1]:.0%}", "one visit") for s in AT_ONE_VISIT},
            {"fishers_power": _percent},
        ),
        "entry": (
            few_early_entrants,
            {
                (visits, ratio): (f"few early entrants, ratio {ratio:g}", visits)
                for visits in ("every two years", "exact times")
                for ratio in (1, 2)
            },
            {"warned": _percent, "root_squared_error": np.sqrt},
        ),
    }
    for study, names, more in map(parts.get, given.parts):
        cells = [(*cell, n) for cell in names for n in given.sizes]
        for cell, repeats in zip(cells, repeat_cells(study, cells, given.repeats), strict=True):
            named = dict(zip(("design", "visits", "n"), (*names[cell[:-1]], cell[-1]), strict=True))
            rows += _rows(named, repeats, more)
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
