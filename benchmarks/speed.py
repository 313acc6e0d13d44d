"""The sampler's speed, as ratios measured in one run. Name sections to run only those."""

import argparse
import importlib.util
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

import icfid
from benchmarks.harness import SHARED, print_machine, print_table, seconds
from benchmarks.large_data import in_new_process, peak_gigabytes
from icfid._api.simulate import between_visits
from icfid._nonparametric.r.session import load_rpy2, start_r

Row = tuple[str, str, str]


def _ratio(top: float, bottom: float) -> tuple[str, str]:
    return f"{top / bottom:.3g}", f"{top:.3g} s / {bottom:.3g} s"


def _default_call(frame: pl.DataFrame, **options: object) -> float:
    """The mean over seeds, since the seed decides how long the run goes on."""
    return seconds(lambda: [icfid.survival(frame, rng=k, **options) for k in range(10)], 1) / 10


def _median_of_five(pair: Callable[[int], tuple[float, float]]) -> tuple[str, str]:
    return _ratio(*sorted(map(pair, range(5)), key=lambda times: times[0] / times[1])[2])


def _bootstrap(frame: pl.DataFrame) -> float:
    import surpyval

    times = icfid.survival(frame, draws=200)["time"].to_numpy()

    def run() -> None:
        model = surpyval.Turnbull.fit(xl=frame["left"].to_numpy(), xr=frame["right"].to_numpy())
        model.bootstrap_cb(times, random_state=0)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(run, 1)


def surpyval() -> Iterator[Row]:
    if importlib.util.find_spec("surpyval") is None:
        yield "surpyval's bootstrap", "left out", "surpyval is not installed"
        return
    _bootstrap(icfid.simulate(4, 20, rng=0))
    for n in (1000, 10_000):
        frames = [icfid.simulate(4, n, rng=k) for k in range(5)]
        found = _median_of_five(lambda k, f=frames: (_bootstrap(f[k]), _default_call(f[k])))
        yield f"surpyval's bootstrap, over icfid's default call, n = {n:,}", *found


def icfit() -> Iterator[Row]:
    name = "R's `icfit(conf.int = TRUE)`, over icfid's default call, rubella"
    try:
        r, frame = start_r("interval"), pl.read_csv(SHARED / "data" / "rubella.csv")
    except (ImportError, FileNotFoundError):
        yield name, "left out", "the R package interval or the data are not here"
        return
    run = r.r("function(l, r) suppressMessages(interval::icfit(l, r, conf.int = TRUE))")
    ends = [r.FloatVector([float(end) for end in frame[side]]) for side in ("left", "right")]
    yield name, *_ratio(seconds(lambda: run(*ends), 1), _default_call(frame))


def _with_covariates(n: int, count: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, count))
    events = rng.weibull(1.5, n) / np.exp(x @ np.linspace(-0.5, 0.5, count) / 1.5)
    left, right = between_visits(events, rng.uniform(0, 3, (n, 3)))
    return pl.DataFrame(x).with_columns(left=left, right=right)


def _cox(frame: pl.DataFrame) -> float:
    return seconds(
        lambda: icfid.cox(frame, covariates=frame.columns[:-2]).summary(),
        5 if len(frame) < 1e5 else 1,
    )


def ic_sp() -> Iterator[Row]:
    name = "R's `ic_sp` without errors, over `cox` with them, five covariates"
    try:
        r = load_rpy2().r
        if not r("isTRUE(suppressWarnings(require(icenReg, quietly = TRUE)))")[0]:
            raise ImportError
    except ImportError:
        yield name, "left out", "the R package icenReg is not here"
        return
    run = r("function(d) ic_sp(cbind(left, right) ~ ., d)")
    for n in (1000, 10_000):
        frame = _with_covariates(n, 5)
        theirs = r("function(text) read.csv(text = text)")(frame.write_csv())
        yield f"{name}, n = {n:,}", *_ratio(seconds(lambda d=theirs: run(d), 5), _cox(frame))


def _cox_of_a_million() -> tuple[float, float]:
    return _cox(_with_covariates(1_000_000, 10)), peak_gigabytes()


def large_cox() -> Iterator[Row]:
    time, peak = in_new_process(_cox_of_a_million)
    yield "`cox` on a million rows with ten covariates", "", f"{time:.3g} s, {peak:.2f} GB"


def strata() -> Iterator[Row]:
    frame = _with_covariates(20_000, 2)

    def fit_and_curves(count: int) -> float:
        own = frame.with_columns(site=pl.int_range(pl.len()) % count)
        names = frame.columns[:-2]
        return seconds(lambda: icfid.cox(own, covariates=names, strata="site").survival(1))

    name = "`cox` and its curves on 20,000 rows: 200 strata, over 20"
    yield name, *_ratio(fit_and_curves(200), fit_and_curves(20))


def smooth() -> Iterator[Row]:
    for n in (1000, 1_000_000):
        frame = icfid.simulate(4, n, rng=0)
        default = seconds(lambda f=frame: icfid.survival(f, rng=0), 1 if n > 1000 else 5)
        modelled = seconds(lambda f=frame: icfid.survival(f, interval="smooth"))
        yield f"The default call, over the smooth one, n = {n:,} untied", *_ratio(default, modelled)


def threads() -> Iterator[Row]:
    for n in (1000, 10_000):
        frames = [icfid.simulate(4, n, rng=k) for k in range(5)]
        found = _median_of_five(
            lambda k, f=frames: tuple(_default_call(f[k], n_jobs=j) for j in (1, 2))
        )
        yield f"One thread, over two, n = {n:,}", *found


def default_call() -> Iterator[Row]:
    for n in (50, 200, 1000, 10_000):
        times = [_default_call(icfid.simulate(4, n, rng=k)) for k in range(3)]
        yield f"The default call, n = {n:,}", "", f"{np.median(times):.3g} s"


SECTIONS = {
    f.__name__: f
    for f in (default_call, surpyval, icfit, ic_sp, large_cox, strata, smooth, threads)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    chosen = [SECTIONS[name] for name in parser.parse_args().sections or SECTIONS]
    print_machine()
    warnings.simplefilter("ignore", icfid.InterpolationWarning)
    for n in (100, 60_000):  # compile the samplers
        icfid.survival(icfid.simulate(4, n, rng=0), draws=20)
    print_table(["Measure", "Ratio", "Times"], (row for section in chosen for row in section()))


if __name__ == "__main__":
    main()
