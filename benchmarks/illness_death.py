"""The coverage of `illness_death`, beside its Markov model and `cox(cause=)`; or its speed.

A design has a trend of the hazards, a kind of mortality after illness, and a kind of visits. Half
of each one's samples have late entry. The command fails if a cell falls short, beyond its
simulation error.
"""

import resource
import time
import warnings
from itertools import product

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.simulate import between_visits

END = 10.0
TRENDS = {"rising": 1.8, "falling": 0.7, "constant": 1.0}  # Weibull shapes
TOTALS = np.array([1.0, 0.5, 2.0])  # each transition's cumulative hazard by the end
MORTALITY = {
    "Markov": np.ones_like,
    "rising": lambda ill_for: 0.8 * np.sqrt(ill_for),
    "after a lag": lambda ill_for: np.where(ill_for < 1.5, 0.3, 2.0),
    "acute": lambda ill_for: 0.6 + 4 * np.exp(-ill_for / 0.3),
}
GAPS = {"frequent": 0.5, "far apart": 3.0, "missed": 1.0, "stop in one arm": 1.0}
BETAS = np.array([[-0.5, 0.3], [0.3, 0.0], [0.4, -0.2]])  # by transition: of `arm`, and of `z`
EVENTS = ("either", "illness", "death")
LEAST_COVERAGE = 0.85
_AFTER = np.append(0.0, np.geomspace(1e-3, END, 300))
_MEASURES = ("coefficients", *EVENTS, "ill")


def _accrued(trend: str, times: FloatArray) -> FloatArray:
    return (times / END) ** TRENDS[trend]


def _while_ill(trend: str, mortality: str, onset: FloatArray, after: FloatArray) -> FloatArray:
    """Return the cumulative hazard of death, by onset and by time since it."""
    steps = np.diff(_accrued(trend, onset[:, None] + after))
    factor = MORTALITY[mortality]((after[..., 1:] + after[..., :-1]) / 2)
    return TOTALS[2] * (steps * factor).cumsum(axis=1)


def sample(
    rng: Generator, trend: str, mortality: str, visits: str, n: int, is_late: bool
) -> pl.DataFrame:
    size = n * (1 + 2 * is_late) + 50
    x = np.column_stack([np.arange(size) % 2, rng.normal(size=size)])
    hazards = rng.exponential(size=(size, 3)) / np.exp(x @ BETAS.T)
    onset, direct = END * (hazards / TOTALS)[:, :2].T ** (1 / TRENDS[trend])
    steps = (_while_ill(trend, mortality, onset, _AFTER) < hazards[:, 2:]).sum(axis=1)
    ill_for = np.interp(steps + rng.random(size), np.arange(_AFTER.size), _AFTER)
    death = np.where(onset < direct, onset + ill_for, direct)
    entry = rng.uniform(0, 4, size) * is_late
    last_news = np.minimum(entry + rng.uniform(4, 25, size), END)
    end = np.minimum(death, last_news)
    planned = np.arange(1, END / GAPS[visits] + 0.5)
    seen = entry[:, None] + GAPS[visits] * (planned + rng.uniform(-0.1, 0.1, (size, planned.size)))
    is_missed = (seen > end[:, None]) | (rng.random(seen.shape) < 0.35 * (visits == "missed"))
    is_missed |= (visits == "stop in one arm") & (x[:, :1] == 1) & (seen > entry[:, None] + 3.5)
    left, right = between_visits(
        np.where(onset < direct, onset, np.inf), np.where(is_missed, np.nan, seen)
    )
    columns = {"entry": entry, "left": np.maximum(left, entry), "right": right, "time": end}
    frame = pl.DataFrame(columns | {"died": death <= last_news, "arm": x[:, 0], "z": x[:, 1]})
    return frame.filter(np.minimum(onset, direct) > entry).head(n)


def truth(trend: str, mortality: str, start: float, times: FloatArray) -> dict[str, FloatArray]:
    """Return each event's F, and the share who are ill, at covariates of 0."""
    ill = []
    for end in times:
        edges = np.linspace(start, end, 401)
        well = np.exp(-TOTALS[:2].sum() * (_accrued(trend, edges) - _accrued(trend, start)))
        onset = (edges[1:] + edges[:-1]) / 2
        after = (end - onset)[:, None] * np.linspace(0, 1, 200)
        alive = np.exp(-_while_ill(trend, mortality, onset, after)[:, -1])
        ill.append(-np.diff(well) @ alive * TOTALS[0] / TOTALS[:2].sum())
    either = -np.expm1(-TOTALS[:2].sum() * (_accrued(trend, times) - _accrued(trend, start)))
    illness = either * TOTALS[0] / TOTALS[:2].sum()
    return {"either": either, "illness": illness, "death": either - ill, "ill": np.array(ill)}


def _judged(table: pl.DataFrame, true: FloatArray) -> list[float]:
    """Return the coverage, the width and the bias."""
    estimate, low, high = (table[k].to_numpy() for k in ("estimate", "conf_low", "conf_high"))
    return [holds(table, true).mean(), np.nanmedian(high - low), np.nanmean(estimate - true)]


def _in_logs(model: icfid.IllnessDeath | icfid.Cox) -> pl.DataFrame:
    return model.summary().with_columns(pl.col("estimate", "conf_low", "conf_high").log())


def as_competing(frame: pl.DataFrame) -> pl.DataFrame:
    """Count a death with no illness found as a death without it."""
    is_direct = pl.col("died") & pl.col("right").is_infinite()
    ends = {k: pl.when(is_direct).then("time").otherwise(k) for k in ("left", "right")}
    return frame.with_columns(cause=1 + is_direct, **ends)


def study(rng: Generator, trend: str, mortality: str, visits: str, n: int) -> FloatArray:
    """A third of the samples also get the peers, for the illness alone."""
    is_late, has_peers = rng.random(2) < (1 / 2, 1 / 3)
    frame = sample(rng, trend, mortality, visits, n, is_late)
    times = np.array([3.0, 5, 7, 8.5] if is_late else [1.0, 3, 6, 8.5])
    true = truth(trend, mortality, 2.0 * is_late, times)
    options = {"covariates": ["arm", "z"], "entry": "entry"}
    asked = {"at": {"arm": 0, "z": 0}, "given": 2.0 if is_late else None}
    peers = [np.nan] * 12
    with warnings.catch_warnings(action="ignore"):
        model = icfid.illness_death(frame, **options)
        states = model.states(times, **asked)
        found = _judged(_in_logs(model), BETAS.ravel())
        for event in EVENTS:
            found += _judged(model.cdf(times, event=event, **asked), true[event])
        found += _judged(states.filter(state="ill"), true["ill"])
        if has_peers:
            markov = icfid.illness_death(frame, markov=True, **options)
            causes = icfid.cox(as_competing(frame), cause="cause", **options)
            peers = [
                *_judged(_in_logs(markov), BETAS.ravel()),
                *_judged(markov.cdf(times, event="illness", **asked), true["illness"]),
                *_judged(_in_logs(causes), BETAS[:2].ravel()),
                *_judged(causes.cdf(times, **asked).filter(cause=1), true["illness"]),
            ]
    return np.array([*found, *peers, is_late, model.diagnostics()["converged"].all()], float)


def coverage(sizes: list[int], repeats: int, csv: str | None, tuning: bool) -> None:
    kinds = TRENDS, MORTALITY, GAPS
    places = product(*(range(len(kind)) for kind in kinds))
    is_held_out = {k: sum(at) % 3 == 2 for k, at in zip(product(*kinds), places, strict=True)}
    cells = [(*k, n) for n in sizes for k, held in is_held_out.items() if not (held and tuning)]
    counts = [repeats // (1 + 2 * (n > 1_000)) for *_, n in cells]
    measures = [*_MEASURES, *map("_".join, product(("markov", "cox"), ("coefficients", "illness")))]
    names = [f"{k}{part}" for k in measures for part in ("", "_width", "_bias")]
    scales = np.tile([100, 1, 1], len(measures))
    rows = []
    short = 0
    for cell, found in zip(cells, repeat_cells(study, cells, counts), strict=True):
        covered = found[:, 0:12:3].mean(axis=1)
        is_late = found[:, -2] == 1
        with warnings.catch_warnings(action="ignore"):  # of a cell with no such sample
            means = np.nanmean(found[:, :-2], axis=0) * scales
            of_late = 100 * covered[is_late].mean()
        rows.append(
            dict(zip(("trend", "mortality", "visits", "n"), cell, strict=True))
            | {"held_out": is_held_out[cell[:3]], "repeats": len(found)}
            | {"covered": 100 * covered.mean(), "with_late_entry": of_late}
            | dict(zip(names, means, strict=True))
            | {"converged": 100 * found[:, -1].mean()}
        )
        short += covered.mean() + 3 * stats.sem(covered) < LEAST_COVERAGE
    publish(rows, csv)
    if short:
        raise SystemExit(f"{short} of {len(rows)} cells fall short.")


def speed() -> None:
    earlier = np.nan
    for n in (100, 1_000, 10_000, 100_000):
        parts = [("rising", "rising", "missed", min(n, 10_000), True)] * max(1, n // 10_000)
        frame = pl.concat(sample(np.random.default_rng(k), *one) for k, one in enumerate(parts))
        start = time.process_time()
        model = icfid.illness_death(frame, covariates=["arm", "z"], entry="entry")
        model.states(6, given=2, by="arm")
        taken = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"| {n:,} | {taken:.2f} s | {taken / earlier:.1f} times | {peak:.2f} GB |")
        earlier = taken


def main() -> None:
    parser = arguments(__doc__, 100)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 500, 3_000])
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out designs")
    parser.add_argument("--speed", action="store_true")
    given = parser.parse_args()
    if given.speed:
        speed()
    else:
        coverage(given.sizes, given.repeats, given.csv, given.tuning)


if __name__ == "__main__":
    main()
