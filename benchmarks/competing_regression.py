"""Regression for competing risks: coverage of both models' coefficients, and of the incidences.

Each model is judged on data that are drawn from it. The covariates are an arm and a number, `z`.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import icfid
from benchmarks.common.designs import in_windows
from benchmarks.competing import DATED, OTHER, OWN, PATTERNS, VISITS
from benchmarks.harness import (
    arguments,
    holds,
    print_machine,
    print_table,
    publish,
    repeat_cells,
    seconds,
)
from icfid._core.types import FloatArray, IntArray

SIZES = (100, 400, 4000)
BETA = np.array([[0.6, 0.3], [-0.4, 0.2]])  # a row for each cause, and a column for each covariate
SHARES = {"common": 0.7, "rare": 0.15}  # of the first cause's hazard; the second has the rest
TIMES = np.arange(1.0, VISITS[-1] + 1)
CLUSTER_SIZE, CORRELATION = 4, 0.5
# These have visits in windows, and the second cause is dated.
OTHERS = ("late entry", "clusters", "whole years", "whole days")
DAYS_IN_UNIT = 30
TIMED = ("windows", "scattered", "one visit", "the other dated", "exact times")
COVARIATES = ["arm", "z"]
_GRID = np.linspace(0, 30, 1201)


def _hazards(share: float) -> FloatArray:
    return -np.array([share * OWN.logsf(_GRID), (1 - share) * OTHER.logsf(_GRID)])


def _cause_specific(
    chances: FloatArray, x: FloatArray, share: float
) -> tuple[FloatArray, IntArray]:
    needed = -np.log(chances) / np.exp(BETA @ x.T)
    latent = np.array(
        [np.interp(k, H, _GRID) for k, H in zip(needed, _hazards(share), strict=True)]
    )
    return latent.min(axis=0), 1 + latent.argmin(axis=0)


def _subdistribution(
    chances: FloatArray, x: FloatArray, share: float
) -> tuple[FloatArray, IntArray]:
    """The first cause's incidence is 1 - (1 - share * F) ** risk."""
    level = (1 - (1 - chances[0]) ** np.exp(-x @ BETA[0])) / share
    other = OTHER.ppf(chances[1]) / np.exp(x @ BETA[1])
    return np.where(level < 1, OWN.ppf(level.clip(0, 1)), other), 2 - (level < 1)


def sample(
    rng: Generator, design: str, share: float, n: int, *, of_fine_gray: bool = False
) -> pl.DataFrame:
    drawn = n * (1 + 2 * (design == "late entry"))
    cluster = np.arange(drawn) // (CLUSTER_SIZE if design == "clusters" else 1)
    x = np.column_stack([cluster % 2, rng.normal(size=drawn)])
    shared, own = rng.normal(size=(2, 2, drawn))
    chances = stats.norm.cdf(CORRELATION**0.5 * shared[:, cluster] + (1 - CORRELATION) ** 0.5 * own)
    events, cause = (_subdistribution if of_fine_gray else _cause_specific)(chances, x, share)
    left, right = PATTERNS.get(design, in_windows())(rng, events)
    is_seen = (right < np.inf) & (events < _GRID[-1])
    is_dated = is_seen & (cause == DATED.get(design, 2 * (design in OTHERS)))
    dates = np.ceil(events) if design == "whole years" else events
    entry = np.maximum(0.0, rng.uniform(-3, 10, drawn)) * (design == "late entry")
    earliest = dates
    if design == "whole days":  # each is given as the interval of its day
        dates = np.ceil(events * DAYS_IN_UNIT) / DAYS_IN_UNIT
        earliest = dates - 1 / DAYS_IN_UNIT
    left, right = np.where(is_dated, earliest, left), np.where(is_dated, dates, right)
    columns = {"entry": entry, "left": np.maximum(left, entry), "right": right, "cause": cause}
    frame = pl.DataFrame(columns | {"cluster": cluster, "arm": x[:, 0], "z": x[:, 1]})
    return frame.filter(events > entry).head(n)


@cache
def true_incidences(share: float) -> FloatArray:
    """Return them by arm, cause and time: at z = 0, and then averaged over z."""
    z, weights = np.polynomial.hermite_e.hermegauss(15)
    x = np.stack(np.meshgrid([0, 1], z, indexing="ij"), axis=-1)
    H = np.exp(x @ BETA.T)[..., None] * _hazards(share)
    S = np.exp(-H.sum(axis=2, keepdims=True))
    F = (np.diff(H) * (S[..., 1:] + S[..., :-1]) / 2).cumsum(axis=-1)
    F = F[..., np.abs(_GRID[1:] - TIMES[:, None]).argmin(axis=1)]
    return np.array([F[:, z.size // 2], np.average(F, axis=1, weights=weights)])


def _of_coefficients(table: pl.DataFrame, truth: FloatArray) -> list[FloatArray]:
    """A coefficient that the model leaves null, with its warning, is not judged."""
    found = {name: table[name].to_numpy()[: truth.size] for name in table.columns[2:]}
    covers = np.where(np.isnan(found["coef"]), np.nan, holds(found, np.exp(truth)))
    return [covers, found["coef"] - truth, found["std_error"]]


def _of_both_causes(rng: Generator, design: str, kind: str, n: int, **more: bool) -> pl.DataFrame:
    while True:
        frame = sample(rng, design, SHARES[kind], n, **more)
        if frame.filter(pl.col("right") < np.inf)["cause"].n_unique() == 2:
            return frame


def study(rng: Generator, design: str, kind: str, n: int) -> FloatArray:
    warnings.simplefilter("ignore")
    options = {"cause": "cause", "covariates": COVARIATES}
    options |= {"cluster": "cluster"} if design == "clusters" else {}
    model = icfid.cox(_of_both_causes(rng, design, kind, n), entry="entry", **options)
    ratios = np.array(_of_coefficients(model.summary(), BETA.ravel()))
    of_fine_gray = np.full((3, 2), np.nan)
    if design != "late entry":
        frame = _of_both_causes(rng, design, kind, n, of_fine_gray=True)
        of_fine_gray[:] = _of_coefficients(icfid.fine_gray(frame, **options).summary(), BETA[0])
    at = {"arm": [0.0, 1.0]}
    curves = pl.concat([model.cdf(TIMES, at=at | {"z": 0.0}).drop("z"), model.cdf(TIMES, at=at)])
    found = {name: curves[name].to_numpy() for name in ("estimate", "conf_low", "conf_high")}
    truth = true_incidences(SHARES[kind]).ravel()
    covers = np.where(np.isnan(found["estimate"]), np.nan, holds(found, truth))
    widths = found["conf_high"] - found["conf_low"]
    return np.concatenate([np.hstack([ratios, of_fine_gray]).ravel(), covers, widths])


def row_of(cell: tuple[str, str, int], repeats: FloatArray) -> dict[str, object]:
    warnings.simplefilter("ignore", RuntimeWarning)  # Fine and Gray's model has no late entry
    ratios, curves = np.split(repeats, [18], axis=1)
    covers, errors, std_errors = ratios.reshape(-1, 3, 6).transpose(1, 0, 2)
    row: dict[str, object] = dict(zip(("design", "cause", "n"), cell, strict=True))
    row |= {"repeats": len(repeats), "too_rare": 100 * np.isnan(covers[:, :4]).any(axis=1).mean()}
    for name, own in (("cox", slice(4)), ("fine_gray", slice(4, 6))):
        row[f"{name}_worst"] = 100 * np.nanmean(covers[:, own], axis=0).min()
        row[f"{name}_bias"] = np.abs(np.nanmedian(errors[:, own], axis=0)).max()
        row[f"{name}_error"] = np.nanmedian(std_errors[:, own], axis=0)[0]
    covers, width = np.split(np.nanmean(curves, axis=0), 2)
    return row | {
        "worst_time": 100 * covers.min(),
        "mean": 100 * covers.mean(),
        "width": width.mean(),
    }


def costs(designs: Sequence[str], sizes: list[int]) -> Iterator[list[object]]:
    """Time a fit with five covariates, as a ratio to that of `cox` without causes."""
    for design in designs:
        for n in sizes:
            frame = sample(rng := np.random.default_rng(0), design, 0.5, n).drop("entry")
            frame = frame.with_columns(**{name: rng.normal(size=n) for name in "uvw"})
            calls = (icfid.cox, None), (icfid.cox, "cause"), (icfid.fine_gray, "cause")
            plain, *others = (
                seconds(
                    lambda f=frame, g=call, c=cause: g(
                        f, cause=c, covariates=[*COVARIATES, *"uvw"]
                    ),
                    3 if n <= 10_000 else 1,
                )
                for call, cause in calls
            )
            yield [design, n, f"{plain:.2f}", *(f"{own / plain:.1f}" for own in others)]


def main() -> None:
    parser = arguments(__doc__, 300)
    parser.add_argument("part", choices=("coverage", "costs"))
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--designs", nargs="+")
    given = parser.parse_args()
    if given.part == "costs":
        print_machine()
        head = ["Design", "Rows", "`cox`, seconds", "`cox(cause=)`, over that", "`fine_gray`"]
        sizes = given.sizes or [10_000, 100_000, 1_000_000]
        print_table(head, costs(given.designs or TIMED, sizes))
        return
    designs = given.designs or [*PATTERNS, *DATED, *OTHERS]
    cells = [(d, kind, n) for d in designs for kind in SHARES for n in given.sizes or SIZES]
    repeats = [given.repeats // (1 + (n > 1000)) for *_, n in cells]
    publish(list(map(row_of, cells, repeat_cells(study, cells, repeats))), given.csv)


if __name__ == "__main__":
    main()
