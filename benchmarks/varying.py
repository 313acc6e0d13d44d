"""The coverage of hazard ratios that change with time, and the size and power of their tests.

By period, each sample's true ratio is level within the periods, which begin between visits. For
the smooth model it is the effect's own curve. With `--speed`, time the fits beside a plain `cox`.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import polars as pl
from numpy.random import Generator

import icfid
from benchmarks.common import FloatArray
from benchmarks.harness import arguments, holds, print_table, publish, repeat_cells, seconds
from icfid._api.simulate import between_visits

END = 24.0
PERIODS = np.array([7.0, 16.0])
MIDDLES = np.array([3.5, 11.5, 20.0])
TIMES = np.linspace(2, 22, 9)
EFFECTS = {  # the log hazard ratio at each time
    "constant": lambda t: np.full(t.shape, -0.5),
    "waning": lambda t: -1.5 * np.exp(-t / 10),
    "delayed": lambda t: -0.8 * np.clip((t - 5) / 5, 0, 1),
    "crossing": lambda t: 0.6 - 1.3 * t / END,
    "rise and fall": lambda t: -np.exp(-(((t - 11) / 5) ** 2)),
}
VISITS = ("windows", "scattered", "missed", "single")
HELD_OUT = ("crossing", "delayed")
ARMS = {"at": {"arm": 1}, "versus": {"arm": 0}}
_GRID = np.linspace(0, END + 2, 1301)


def log_ratio(effect: str, times: FloatArray, by_period: bool) -> FloatArray:
    return EFFECTS[effect](MIDDLES[PERIODS.searchsorted(times)] if by_period else times)


def cumulative(effect: str, by_period: bool, arm: int) -> FloatArray:
    middles = (_GRID[1:] + _GRID[:-1]) / 2
    rises = np.diff((_GRID / 20) ** 1.2) * np.exp(arm * log_ratio(effect, middles, by_period))
    return np.append(0.0, rises.cumsum())


def sample(rng: Generator, effect: str, visits: str, n: int, by_period: bool) -> pl.DataFrame:
    arm = np.arange(n) % 2
    z = rng.normal(size=n)
    hazards = rng.exponential(size=n) / np.exp(0.3 * z)
    events = np.choose(
        arm, [np.interp(hazards, cumulative(effect, by_period, k), _GRID) for k in (0, 1)]
    )
    if visits == "exact":
        last = np.minimum(rng.uniform(8, 60, n), END)
        left, right = np.minimum(events, last), np.where(events <= last, events, np.inf)
    else:
        seen = np.arange(3.0, END + 1, 3) + rng.uniform(-0.5, 0.5, (n, 8)) * (visits == "windows")
        if visits == "missed":
            seen[:, :-1][rng.random((n, 7)) < 0.3] = np.nan
        elif visits != "windows":
            seen = rng.uniform(0, END + 1, (n, 1 if visits == "single" else 4))
        left, right = between_visits(events, seen)
    return pl.DataFrame({"left": left, "right": right, "arm": arm, "z": z})


def study(rng: Generator, effect: str, visits: str, n: int) -> FloatArray:
    fit = partial(icfid.cox, covariates=["arm", "z"], varying="arm")
    frame = sample(rng, effect, visits, n, False)
    with warnings.catch_warnings(action="ignore"):
        stepped = fit(sample(rng, effect, visits, n, True), periods=PERIODS)
        smooth = fit(frame)
        curve = smooth.survival(TIMES, at={"arm": 1, "z": 0})
    ratios = smooth.hazard_ratio(**ARMS, times=TIMES)
    true = log_ratio(effect, TIMES, False)
    errors = np.log(ratios["estimate"].to_numpy()) - true
    constant = smooth._model.pooled.estimates.standard_errors(np.eye(2))[0]
    return np.hstack(
        [
            holds(stepped.summary()[:3], np.exp(EFFECTS[effect](MIDDLES))).mean(),
            holds(curve, np.exp(-np.interp(TIMES, _GRID, cumulative(effect, False, 1)))).mean(),
            [model.term_test()["p_value"][1] < 0.05 for model in (stepped, smooth)],
            stepped.diagnostics()["converged"][0],
            np.log(ratios["conf_high"] / ratios["conf_low"]).mean() / (2 * 1.96 * constant),
            smooth.summary()["std_error"][0] / constant,
            holds(ratios, np.exp(true)),
            errors,
        ]
    )


def speed() -> None:
    rows = []
    for visits, n in product(("windows", "single", "exact"), (200, 1_000, 10_000, 100_000)):
        frame = sample(np.random.default_rng(0), "waning", visits, n, False)
        fit = partial(icfid.cox, frame, covariates=["arm", "z"])
        kinds = [{}, {"varying": "arm", "periods": PERIODS}, {"varying": "arm"}]
        kinds += [{"varying": "z"}] * (n <= 10_000)
        with warnings.catch_warnings(action="ignore"):
            plain, *others = (seconds(partial(fit, **kind)) for kind in kinds)
        rows.append([visits, n, f"{plain:.3f}", *(f"{k / plain:.1f}" for k in others)])
    print_table(["Visits", "n", "Plain, s", "By period", "Smooth", "Smooth, of a number"], rows)


def main() -> None:
    parser = arguments(__doc__, 400)
    parser.add_argument("--sizes", type=int, nargs="+", default=[200, 1_000, 10_000])
    parser.add_argument("--effects", nargs="+", default=list(EFFECTS), help=f"held out: {HELD_OUT}")
    parser.add_argument("--speed", action="store_true")
    given = parser.parse_args()
    if given.speed:
        return speed()
    cells = list(product(given.effects, VISITS, given.sizes))
    repeats = [given.repeats * (1 + (k == "constant")) // (1 + (n > 1_000)) for k, _, n in cells]
    names = "by_period", "curve", "rejected_by_period", "rejected_smooth", "converged"
    rows = []
    for cell, found in zip(cells, repeat_cells(study, cells, repeats), strict=True):
        shares, widths, covered, bias = np.split(np.nanmean(found, axis=0), [5, 7, 7 + TIMES.size])
        rows.append(
            dict(zip(("effect", "visits", "n"), cell, strict=True))
            | {"repeats": len(found), "smooth": 100 * covered.mean()}
            | {"smooth_worst_time": 100 * covered.min(), "worst_bias": np.abs(bias).max()}
            | dict(zip(names, 100 * shares, strict=True))
            | dict(zip(("width_over_constant", "error_of_average"), widths, strict=True))
        )
    return publish(rows, given.csv)


if __name__ == "__main__":
    main()
