"""Time every public question of every kind of result, at three sizes. List the slowest.

The smallest study is the cosmesis data, and the larger ones repeat it with each visit moved a
little. Causes and deaths are simulated. With `--beside COMMIT`, time the calls that once were slow.
"""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import icfid
from benchmarks.harness import ROOT, print_machine, print_table, release, seconds

COPIES = (1, 10, 100)
MOST_DEFAULT_CALLS, MOST_GROWTH = 60, 13
_CURVES = (
    *("cdf(BY)", "quantile(BY)", "time_lost(24, BY)", "hazard([6, 12, 24], BY)", "at_risk(BY)"),
    *("compare(BY)", "table(times=24, BY)", "plot(BY)", "plot_difference(BY)"),
)
_OF_ONE_EVENT = ("survival(BY)", "rmst(24, BY)", "mean(BY)", "std(BY)")
_RATIOS = ("summary()", "term_test()", "covariance()", "plot_forest()")
_MODEL = (*_RATIOS, *_CURVES, "diagnostics()", "predict(df, times=24)", "predict(df, probs=0.5)")
_CHECKS = ("residuals()", "score()", "calibration(24)", "plot_calibration(24)")
_COX = (*_MODEL, *_CHECKS, "ph_test()", "plot('hazard', BY)", "hazard_ratio(times=12, ARMS)")
_FAMILY = (*_MODEL, *_CHECKS, *_OF_ONE_EVENT, "parameters()", "parameter_draws(1000)", "daily(BY)")
_FAMILY += ("plot_probability(BY)", "plot_residuals()", "plot('hazard', BY)")
_DRAWS = (*_CURVES, *_OF_ONE_EVENT, "summary()", "curve_test()", "draws()", "plot_draws()")
_STATES = ("states(24, BY)", "time_in_states(24, BY)", "plot_states(BY)")
_BOTH = "covariates=['arm', 'age']"
# Each has a kind of study, its fit, and its questions.
RESULTS = (
    ("plain", "fit(df, by='arm', rng=0)", _DRAWS),
    ("causes", "fit(df, by='arm', cause='cause', rng=0)", _CURVES[:3] + _CURVES[4:]),
    ("plain", f"cox(df, {_BOTH})", (*_COX, *_OF_ONE_EVENT, "predict(df, probs=0.5, given='left')")),
    ("plain", f"cox(df, {_BOTH}, varying='arm')", (*_COX, "plot_hazard_ratio(ARMS)")),
    ("causes", f"cox(df, {_BOTH}, cause='cause')", _COX),
    ("causes", f"fine_gray(df, {_BOTH}, cause='cause')", (*_RATIOS, "ph_test()")),
    (
        "deaths",
        f"illness_death(df, {_BOTH})",
        (*_MODEL, *_STATES, "predict(df, times=24, event='death')"),
    ),
    ("plain", f"parametric(df, {_BOTH}, family='weibull')", _FAMILY),
    ("plain", f"parametric(df, {_BOTH})", _FAMILY),
    *(("plain", call, ()) for call in ("npmle(df)", "logrank(df, by='arm')")),
    ("plain", "subgroups(df, treatment='arm', by='old')", ()),
)


def study(kind: str, copies: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    frame = pl.concat([icfid.datasets.cosmesis()] * copies)
    if kind == "plain":
        moved = pl.Series(rng.uniform(0.9, 1.1, frame.height) ** (copies > 1))
        arm = pl.when(treatment="radiotherapy").then(pl.lit("control")).otherwise(pl.lit("treated"))
        frame = frame.select(pl.col("left", "right") * moved, arm=arm)
    else:
        scenario = "competing" if kind == "causes" else "illness_death"
        frame = icfid.simulate(scenario, frame.height, rng=rng)
    age = rng.normal(60, 9, frame.height).round()
    return frame.with_columns(age=age, old=age > 60)


def _timed(code: str, names: dict[str, Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = eval(code, names)
    taken = time.perf_counter() - start
    plt.close("all")
    return taken, result


def _calls(copies: int, only: str) -> Iterator[tuple[str, float]]:
    for kind, fit, questions in (result for result in RESULTS if only in result[1]):
        names = {"icfid": icfid, "df": study(kind, copies)}
        taken, names["result"] = _timed(f"icfid.{fit}", names)
        yield fit, taken
        for question in questions:
            code = question.replace("BY", "" if fit.startswith("fit") else "by='arm'")
            code = code.replace("ARMS", "at={'arm': 'treated'}, versus={'arm': 'control'}")
            yield f"{fit}.{code}", _timed(f"result.{code}", names)[0]


def every_question(only: str, sizes: int) -> None:
    dict(_calls(1, only))  # which compiles
    thousand = icfid.simulate(4, 1_000, rng=0)
    unit = seconds(lambda: icfid.survival(thousand, rng=0), 9)
    by_size = [dict(_calls(copies, only)) for copies in COPIES[:sizes]]
    times = {call: np.array([one[call] for one in by_size]) for call in by_size[0]}
    print(f"The default call on 1,000 rows takes {unit:.3f} s. Each figure is so many of those.")
    slowest = sorted(times, key=lambda call: -times[call][:2].max())
    too_slow = [call for call in slowest if times[call][:2].max() > MOST_DEFAULT_CALLS * unit]
    growing = [k for k in times if (times[k][1:] > MOST_GROWTH * times[k][:-1]).any()]
    header = [f"{94 * copies:,} rows" for copies in COPIES[:sizes]]
    for title, calls in (("Slowest", slowest[: max(15, len(too_slow))]), ("Growing", growing)):
        print_table([title, *header], ([f"`{k}`", *np.round(times[k] / unit, 1)] for k in calls))
    print(f"\n{len(too_slow)} of {len(times)} calls cost over {MOST_DEFAULT_CALLS} default calls.")


_PROGRAM = """
import resource, sys, time, warnings
import icfid, matplotlib, numpy as np, polars as pl
matplotlib.use("Agg")
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
FAMILIES = ["weibull", "lognormal", "loglogistic", "gamma"]
WHOLE = {"complete": True} if "complete" in icfid.delay.__doc__.split() else {}
def trial(n):
    return icfid.simulate("trial", n, rng=0)
def levels(count):
    frame = trial(2000).with_columns(site=rng.integers(count, size=2000).astype(str))
    frame = frame.with_columns(site="s" + pl.col("site"))
    return icfid.parametric(frame, family="weibull", covariates="site")
def delays():
    window = rng.uniform(1, 30, 181)
    onset = window * rng.random(181) + rng.lognormal(1.6, 0.42, 181)
    frame = pl.DataFrame({"a": 0.0, "b": window, "c": onset - 1, "d": onset + rng.random(181)})
    return icfid.delay(frame, ["a", "b"], ["c", "d"], family=FAMILIES, **WHOLE)
def competing(n):
    return icfid.simulate("competing", n, rng=0).with_columns(z=rng.normal(size=n))
def exact(n):
    frame = icfid.simulate("right_censored", n, rng=0)
    return frame.with_columns(z=rng.normal(size=n), since=rng.uniform(0, 1, n))
icfid.survival(trial(100), rng=0), icfid.cox(trial(100), covariates="arm").plot()
x = eval(sys.argv[1])
if "survival" in sys.argv[2]:
    eval(sys.argv[2])
start = time.perf_counter()
found = eval(sys.argv[2])
taken = time.perf_counter() - start
if hasattr(found, "lines"):
    band = found.collections[0].get_paths()[0].vertices[1:-1]
    halves = np.array_split(band, 2)
    times = np.linspace(band[:, 0].min(), band[:, 0].max(), 50)[1:-1]
    limits = [np.interp(times, *half[half[:, 0].argsort()].T) for half in halves]
else:
    limits = [found[side].fill_null(0).to_numpy()[:2000] for side in ("conf_low", "conf_high")]
print(taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, *np.ravel(limits))
"""
_FINE_GRAY = "icfid.fine_gray(x, cause='cause', covariates=['arm', 'z']).summary()"
_GROUPS = "icfid.simulate(4, 12_000, rng=0).with_columns(g=np.arange(12_000) // 30)"
_MANY = "pl.concat([icfid.survival(x, times=1, rng=k) for k in range(10)])"
# Each has what is made first, as `x`, and what is timed.
WAITS = {
    "181 delays, plot": ("delays()", "x.plot()"),
    "181 delays, daily": ("delays()", "x.daily()"),
    **{f"{k} levels, summary": (f"levels({k})", "x.summary()") for k in (20, 100, 200)},
    **{f"fine_gray, {n:,} rows": (f"competing({n})", _FINE_GRAY) for n in (10**4, 10**5, 10**6)},
    "2,000 medians, each given its own time": (
        "exact(2000)",
        "icfid.cox(x, covariates='z').predict(x, probs=0.5, given='since')",
    ),
    "400 groups of 30, one thread": (_GROUPS, "icfid.survival(x, by='g', rng=0, n_jobs=1)"),
    "400 groups of 30, two threads": (_GROUPS, "icfid.survival(x, by='g', rng=0, n_jobs=2)"),
    **{
        f"ten default calls, {n:,} rows": (f"icfid.simulate(4, {n}, rng=0)", _MANY)
        for n in (10**3, 10**4)
    },
}


def _beside(name: str, earlier: Path) -> list[str]:
    command = [sys.executable, "-c", _PROGRAM, *WAITS[name]]
    now, before = (
        np.array(subprocess.check_output(command, cwd=tree).split(), float)
        for tree in (ROOT, earlier)
    )
    moved = ""
    if now.size == before.size:
        (low, high), ours = before[2:].reshape(2, -1), now[2:].reshape(2, -1)
        with np.errstate(invalid="ignore"):
            moved = f"{np.nanmax(np.abs((ours - [low, high]) / (high - low))):.2%}"
    figures = now[0], before[0], before[0] / now[0], now[1]
    return [name, *(f"{figure:.3g}" for figure in figures), moved]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT")
    parser.add_argument("--only", default="", help="keep the calls that hold this text")
    parser.add_argument("--sizes", type=int, default=len(COPIES), help="how many of the three")
    given = parser.parse_args()
    print_machine()
    plt.switch_backend("Agg")
    warnings.simplefilter("ignore")
    if given.beside is None:
        return every_question(given.only, given.sizes)
    header = ["Call", "Now (s)", "Before (s)", "Times as fast", "Peak (GB)", "Limits moved"]
    with release(given.beside) as folder:
        return print_table(header, (_beside(name, folder) for name in WAITS if given.only in name))


if __name__ == "__main__":
    main()
