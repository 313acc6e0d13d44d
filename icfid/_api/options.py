"""The options for reading and sampling, each with its type, default, check and description."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeAlias, TypedDict, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from icfid._core.checks import check_grid, choice, column_names, finite_numbers, threads_for, whole
from icfid._core.types import Closed, Frame, Solver, Unit
from icfid._data.study.read import FrameLayout, read_study
from icfid._data.study.study import Study
from icfid._nonparametric.sampler.group import Settings

ColumnNames: TypeAlias = str | Sequence[str] | None
Origin: TypeAlias = str | float | dt.date | np.datetime64 | None
Limit: TypeAlias = Origin | dt.timedelta | np.timedelta64
Moments: TypeAlias = ArrayLike | dt.timedelta | Sequence[dt.timedelta | dt.date] | None
Rng: TypeAlias = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)

MOST_GRID_STEPS = 10_000_000
MOST_CHAINS = 1_000


class Option(NamedTuple):
    """`check(name, value)` raises, or returns the value to use. A default of None is not checked.

    Without a check, the option can be judged only beside the data. Without a description, each
    function's docstring has one.
    """

    default: Any
    description: str = ""
    check: Callable[[str, Any], Any] | None = None
    is_shared: bool = True  # or a class of results must say that it takes it


def _one_of(allowed: Any) -> Callable[[str, Any], Any]:
    return lambda name, value: choice(name, value, allowed)


def _whole(least: int, most: float = np.inf) -> Callable[[str, Any], int]:
    return lambda name, value: whole(name, value, least, most)


def _executor(name: str, value: object) -> Executor:
    if not isinstance(value, Executor):
        raise TypeError(
            f"`{name}` must be a concurrent.futures.Executor. For Dask, give "
            "`client.get_executor()`."
        )
    return value


class LayoutOptions(TypedDict, total=False):
    """These options say how to read each row."""

    weights: Annotated[
        str | None, Option(None, "A column of whole-number counts: the same as repeating rows.")
    ]
    closed: Annotated[
        Closed | None,
        Option(
            None,
            'Which ends belong to the interval: "right" is (L, R]; also "left", "both" and '
            '"neither". By default "right", or what a column `interval_closed` says for each row.',
            _one_of(Closed),
        ),
    ]
    origin: Annotated[
        Origin, Option(None, "What to count from: a column, or one date or number for all.")
    ]
    unit: Annotated[
        Unit, Option("days", "For dates and durations: the unit of time.", _one_of(Unit))
    ]
    schedule: Annotated[
        Moments,
        Option(
            None,
            "The protocol's nominal visit times: numbers in the unit of the results, durations, or "
            "dates if `origin` is one date. An end point within `window` of one is read as it.",
        ),
    ]
    window: Annotated[
        Moments,
        Option(None, "How far a visit may lie from its nominal time: one length, or one for each."),
    ]
    missing_codes: Annotated[
        ArrayLike | None,
        Option(
            None,
            "Numbers in `left` and `right` that stand for a blank, such as 999. Without it, a "
            "value that looks like such a code is refused; `[]` says that there are none.",
            lambda name, value: finite_numbers(name, value) if np.size(value) else np.empty(0),
        ),
    ]


class ReadOptions(LayoutOptions, total=False):
    """These options say how to read the rows, and how to group them."""

    by: Annotated[
        ColumnNames,
        Option(None, "The column or columns to group by. A null key is a group.", column_names),
    ]
    cause: Annotated[
        str | None,
        Option(
            None,
            "For competing risks: a column that says which event each row had. It is ignored on "
            "right-censored rows. F is then each cause's cumulative incidence. If someone who died "
            "between visits may have been ill first, use `icfid.illness_death`.",
        ),
    ]


class FitOptions(ReadOptions, total=False):
    """These options say how to read the frame, and how to sample."""

    same_timing: Annotated[
        bool,
        Option(
            Settings.same_timing,
            "Where some events have dates and visits find the others: True states that both kinds "
            "are timed alike, which narrows the limits between visits. Deaths and progressions "
            "seldom are.",
            _one_of((True, False)),
        ),
    ]
    grid: Annotated[
        int | ArrayLike | None,
        Option(
            None,
            "None for the grid-free curve. A number of steps over the observed range, or an array "
            "of times, for the paper's Algorithm 1 on that grid.",
            lambda _, value: check_grid(value, MOST_GRID_STEPS),
        ),
    ]
    draws: Annotated[
        int | None,
        Option(
            None,
            "Kept draws in all. None runs until the limits are steady.",
            _whole(1),
        ),
    ]
    burn: Annotated[
        int | None,
        Option(None, "Sweeps that each chain discards first. None suits the data.", _whole(0)),
    ]
    chains: Annotated[int, Option(Settings.chains, "The number of chains.", _whole(1, MOST_CHAINS))]
    solver: Annotated[
        Solver,
        Option(
            Settings.solver,
            '"string" finds the interpolated curve in linear time. "cvxpy" solves the paper\'s '
            "quadratic programme as written, and needs `grid`.",
            _one_of(Solver),
        ),
    ]
    merge_times: Annotated[
        bool,
        Option(
            Settings.merge_times,
            "In a group with 20,000 or more distinct intervals, sample as if times were tied that "
            "lie closer together than the curve can resolve. That is many times as fast, and the "
            "printed fit says so. False samples from the rows as given, as `grid` always does.",
            _one_of((True, False)),
        ),
    ]
    rng: Annotated[
        Rng,
        Option(
            None,
            "A seed or a NumPy generator. The result does not depend on row order, on the frame "
            "library, on where the work runs, or on the other groups.",
            lambda _, value: np.random.default_rng(value),
        ),
    ]
    n_jobs: Annotated[
        int | None,
        Option(None, "The number of threads: all cores by default.", lambda _, n: threads_for(n)),
    ]
    executor: Annotated[
        Executor | None, Option(None, "An executor to hand the groups to.", _executor)
    ]
    progress: Annotated[
        bool | None,
        Option(None, "Show a progress bar. By default, for long work in a terminal or a notebook."),
    ]


@cache
def declared(kind: type) -> dict[str, Option]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def checked(given: Mapping[str, Any], kind: type) -> dict[str, Any]:
    """Return every option of a kind, checked, with defaults for those not given."""
    for name in given.keys() - declared(kind).keys():
        hint = " For a seed, use `rng`." if name in ("seed", "random_state") else ""
        if name in ("entry", "cluster", "sampling_weights", "design_strata", "covariates"):
            hint = (
                " For delayed entry, clusters, survey weights or covariates, use `icfid.cox`. It "
                "takes `cause` too. With no covariates, its `cdf` is the curve itself."
            )
        if name in ("until", "growth", "family"):
            hint = (
                " For right truncation, use `icfid.npmle(until=)`, `icfid.parametric(until=)` or "
                "`icfid.delay`. For a family, or an origin in a window, use the last two."
            )
        raise TypeError(
            f"There is no option `{name}`.{hint} Besides this function's own arguments, the "
            f"options are: {', '.join(declared(kind))}."
        )
    options = {}
    for name, option in declared(kind).items():
        value = given.get(name, option.default)
        is_unset = value is None and option.default is None
        options[name] = value if is_unset or option.check is None else option.check(name, value)
    return options


def layout_of(left: str, right: str, options: Mapping[str, Any]) -> FrameLayout:
    """The options are already checked."""
    return FrameLayout(left, right, **{k: options[k] for k in declared(ReadOptions)})


def read(frame: Frame, left: str, right: str, options: Mapping[str, Any]) -> Study:
    return read_study(frame, layout_of(left, right, options))
