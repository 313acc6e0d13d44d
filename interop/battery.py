"""The data sets that are checked against R: real and simulated, with every kind of censoring."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import icfid
from icfid._api.options import ReadOptions, checked, read
from icfid._core.intervals import Intervals
from icfid._core.types import Closed
from icfid._data.study.study import Study

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RECORDED = Path(__file__).with_name("icfit.json")


class Case(NamedTuple):
    """`load` raises FileNotFoundError for a real data set that is not on this machine."""

    load: Callable[[], pl.DataFrame]
    closed: Closed = "right"

    def study(self) -> Study:
        return read(self.load(), "left", "right", checked({"closed": self.closed}, ReadOptions))

    def intervals(self) -> Intervals:
        return self.study().groups[0]


def fingerprint(intervals: Intervals) -> str:
    """Tell one data set from another by all that the NPMLE depends on."""
    rows = np.column_stack([intervals.lo, intervals.hi, intervals.count]).astype("<i8")
    return hashlib.sha256(rows.tobytes()).hexdigest()[:16]


def _real(name: str, closed: Closed = "right", **where: str) -> Case:
    def load() -> pl.DataFrame:
        frame = (
            icfid.datasets.cosmesis() if name == "cosmesis" else pl.read_csv(DATA / f"{name}.csv")
        )
        return frame.filter(**where) if where else frame

    return Case(load, closed)


def _rounded_mixture() -> pl.DataFrame:
    parts = [icfid.simulate(scenario, 100, rng=0) for scenario in (1, 4, "right_censored")]
    return pl.concat(parts).select((pl.col("left", "right") * 4).ceil())


def _log_concentrations() -> pl.DataFrame:
    rng = np.random.default_rng(0)
    value, limit = rng.normal(size=150).round(1), rng.choice([-1.0, -0.5, 0.0], 150)
    left = np.where(value < limit, -np.inf, value)
    return pl.DataFrame({"left": left, "right": np.maximum(value, limit)})


BATTERY: dict[str, Case] = {
    "cosmesis, radiotherapy": _real("cosmesis", treatment="radiotherapy"),
    "cosmesis, with chemotherapy": _real("cosmesis", treatment="radiotherapy+chemo"),
    "rubella": _real("rubella"),
    "hemophilia, heavy": _real("hemophilia", treatment="heavy"),
    "hemophilia, light": _real("hemophilia", treatment="light"),
    "cmv": _real("cmv"),
    "zinc, alluvial fan": _real("zinc", "left", group="AlluvialFan"),
    "zinc, basin trough": _real("zinc", "left", group="BasinTrough"),
    "scenario 1, n = 200": Case(lambda: icfid.simulate(1, 200, rng=0)),
    "scenario 2, n = 200": Case(lambda: icfid.simulate(2, 200, rng=0)),
    "scenario 3, n = 200": Case(lambda: icfid.simulate(3, 200, rng=0)),
    "scenario 4, n = 200": Case(lambda: icfid.simulate(4, 200, rng=0)),
    "scenario 4, n = 1,000": Case(lambda: icfid.simulate(4, 1000, rng=0)),
    "scheduled visits": Case(lambda: icfid.simulate("scheduled", 500, rng=0)),
    "right-censored": Case(lambda: icfid.simulate("right_censored", 100, rng=0)),
    "exact, tied": Case(lambda: _rounded_mixture().select("left", right="left")),
    "detection limits, negative": Case(_log_concentrations),
    "tied mixture, (L, R]": Case(_rounded_mixture),
    "tied mixture, [L, R)": Case(_rounded_mixture, "left"),
    "tied mixture, [L, R]": Case(_rounded_mixture, "both"),
    "tied mixture, (L, R)": Case(_rounded_mixture, "neither"),
    "one innermost interval": Case(
        lambda: pl.DataFrame({"left": [0, 1, 2], "right": [3, 4, None]})
    ),
}
