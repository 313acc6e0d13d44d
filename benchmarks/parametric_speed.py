"""Time parametric fits and delays beside their peers. A peer that is not installed is left out."""

import resource
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import polars as pl

import icfid
from benchmarks.harness import SHARED, print_table, seconds
from icfid._api.simulate import between_visits
from icfid._nonparametric.r.session import load_rpy2, r_version

COVARIATES = [f"x{k}" for k in range(5)]
Work = Callable[[], object]
Race = tuple[str, str, Work, Work]


def inspected(n: int) -> pl.DataFrame:
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, len(COVARIATES)))
    time = 10 * rng.weibull(1.7, n) * np.exp(x @ np.linspace(-0.2, 0.2, len(COVARIATES)))
    left, right = between_visits(time, rng.uniform(1, 20, (n, 3)))
    return pl.DataFrame({"left": left, "right": right} | dict(zip(COVARIATES, x.T, strict=True)))


def weibull_summary(frame: pl.DataFrame) -> object:
    return icfid.parametric(frame, family="weibull", covariates=COVARIATES).summary()


def _for_surpyval(frame: pl.DataFrame) -> dict[str, np.ndarray]:
    left, right = frame["left", "right"].to_numpy().T
    flags = np.where(left == 0, -1, np.where(right == np.inf, 1, 2))
    ends = np.where(left == 0, right, left), np.where(right == np.inf, left, right)
    return {"x": np.column_stack(ends), "c": flags}


def _regressions(frame: pl.DataFrame) -> Iterator[tuple[str, Work]]:
    if find_spec("lifelines"):
        from lifelines import WeibullAFTFitter

        rows = frame.with_columns(pl.col("left").clip(1e-9)).to_pandas()
        fit = WeibullAFTFitter().fit_interval_censoring
        yield "lifelines", lambda: fit(rows, "left", "right").summary
    if find_spec("surpyval"):
        from surpyval import WeibullAFT

        x = frame[COVARIATES].to_numpy()
        yield "surpyval", partial(WeibullAFT.fit, Z=x, **_for_surpyval(frame))
    if r_version():
        r = load_rpy2()
        r.globalenv["csv"] = frame.write_csv()
        r.r("d <- read.csv(text = csv); d$left[d$left == 0] <- NA; library(survival)")
        code = "summary(survreg(Surv(left, right, type = 'interval2') ~ ., d))"
        yield "survreg", partial(r.r, code)


def _hus() -> Iterator[Race]:
    path = SHARED / "data" / "hus_reporting_delay.csv"
    if not (path.exists() and r_version()):
        return
    r = load_rpy2()
    if not r.r("c(requireNamespace('primarycensored', quietly = TRUE))")[0]:
        return
    last = "2011-06-02"
    cases = pl.read_csv(path).filter(pl.col("reported") <= last)
    r.globalenv["csv"] = cases.write_csv()
    r.r(f"""h <- read.csv(text = csv); left <- as.numeric(as.Date(h$reported) - as.Date(h$admitted))
      h <- data.frame(left, right = left + 1, pwindow = 1,
        D = as.numeric(as.Date('{last}') + 1 - as.Date(h$admitted)))""")
    code = """suppressMessages(primarycensored::fitdistdoublecens(
      h, 'gamma', start = list(shape = 2, rate = 0.3), truncation_check_multiplier = NULL))"""
    fit = partial(icfid.delay, cases, "admitted", "reported", until=last, family="gamma")
    yield "The HUS delays", "primarycensored", lambda: fit().parameters(), partial(r.r, code)


def races() -> Iterator[Race]:
    for n in (1_000, 100_000):
        frame = inspected(n)
        for peer, theirs in _regressions(frame):
            yield f"Five time ratios, n = {n:,}", peer, partial(weibull_summary, frame), theirs
    frame = inspected(1_000)
    times = np.linspace(1, 20, 200)

    def curve() -> object:
        return icfid.parametric(frame, family="weibull").survival(times)

    task = "A curve of 200 times, n = 1,000"
    yield task, "the default call", curve, partial(icfid.survival, frame, times=times)
    if find_spec("surpyval"):
        from surpyval import Weibull

        model = Weibull.fit(**_for_surpyval(frame))
        yield task, "surpyval, for 10 times", curve, partial(model.cb, times[::20], method="lr")
    yield from _hus()
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 60, 1_000_000)
    days = pl.DataFrame({"start": start, "end": start + rng.lognormal(1.6, 0.5, start.size)})
    days = days.select(pl.all().floor().cast(pl.Int32).cast(pl.Date))
    text = days.write_csv().encode()
    read = partial(pl.read_csv, text, schema=days.schema)
    yield (
        "A million daily rows, read from CSV",
        "reading and merging",
        lambda: icfid.delay(read(), "start", "end", family="lognormal").parameters(),
        lambda: read().group_by("start", "end").len(),
    )


def main() -> None:
    warnings.simplefilter("ignore")
    small, large = (seconds(partial(weibull_summary, inspected(n))) for n in (100_000, 1_000_000))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"A million rows: {large:.1f} s, {large / small:.1f} times 100,000; peak {peak:.2f} GB")

    def row(task: str, peer: str, ours: Work, theirs: Work) -> list[str]:
        their_time = seconds(theirs, 1)
        their_time = their_time if their_time > 1 else seconds(theirs, 5)
        our_time = seconds(ours, 5)
        return [task, peer, *(f"{k:.3g}" for k in (their_time, our_time, their_time / our_time))]

    header = ["Task", "Beside", "Its time (s)", "icfid's (s)", "Times as fast"]
    print_table(header, (row(*race) for race in races()))


if __name__ == "__main__":
    main()
