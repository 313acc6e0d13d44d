"""Switch off each step of the guard and of the smooth limits in turn, and measure what breaks.

Each step is judged on the same samples with and without it. The table names the cell in which it
adds the most coverage at some time, and that in which it saves the most width.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from numpy.random import Generator

from benchmarks.common import FloatArray
from benchmarks.common.designs import ALL
from benchmarks.harness import arguments, holds, publish, repeat_cells
from icfid._api.fitting import source_of
from icfid._estimands.question import Question
from icfid._likelihood.piecewise import limit_table, limits
from icfid._nonparametric.fiducial.drawn import Drawn
from icfid._nonparametric.fiducial.groups import GuardedGroup
from icfid._nonparametric.guard import guard
from icfid._nonparametric.guard.averages import two_averages
from icfid._nonparametric.guard.limits import gaps

SIZES = (15, 40, 500)
DRAWS = 512
DESIGNS = (
    *("scenario 1", "scenario 4", "cure 40%", "late start", "two humps", "right-censored"),
    *("scheduled", "windows", "drift", "screening", "waves", "few young"),
    *("age cohort", "antenatal"),
)


def _one_average(place: int) -> Callable[..., Any]:
    return lambda *given: (two_averages(*given)[place],) * 2


def _no_gaps(curves: Any, times: FloatArray, guarded: Any) -> Any:
    left_open = gaps(curves, times, guarded)[1]
    return guarded, left_open._replace(between=0 * left_open.between)


def _not_ahead(reading: Any, averages: Any, h: FloatArray, limits: Any = guard.limits) -> Any:
    return limits(reading, averages, 0 * h)


# Each is the owner of a function, its name, and what takes its place.
OF_THE_GUARD: dict[str, tuple[Any, str, Any]] = {
    "3. The average for knees": (guard, "two_averages", _one_average(1)),
    "3. The average for bunches": (guard, "two_averages", _one_average(0)),
    "4. A bandwidth ahead": (guard, "limits", _not_ahead),
    "5. Gaps": (guard, "gaps", _no_gaps),
    "6. Certain counts": (guard, "certain_counts", lambda *given: given[2]),
}
OF_THE_SMOOTH: dict[str, tuple[Any, str, Any]] = {
    "1. Undated events": (limits, "for_undated_events", lambda _, times: np.ones(times.size)),
    "2. Half an event": (limits, "with_half_an_event", lambda _, errors: (1.0, errors)),
    "3. The cube root": (limit_table, "with_fewer_events", lambda fall: np.exp(-fall)),
    "4. A cause's share": (limits, "within_share_of_any", lambda low, *_: low),
    "5. Before any event": (limits, "open_before_events", lambda high, *_: high),
    "6. Monotone limits": (limits, "monotone", lambda *both: both),
    "7. Runs": (limits, "within_runs", lambda *given: given[:2]),
    "8. Around the estimate": (limits, "around_estimate", lambda *given: given[:2]),
    "9. Certain counts": (limit_table.CertainCounts, "narrow", lambda *given: given[2:4]),
}
STEPS = {"guarded": OF_THE_GUARD, "smooth": OF_THE_SMOOTH}


def switched_off(interval: str, step: str) -> Any:
    return mock.patch.object(*STEPS[interval][step])


def _reports(source: Any, interval: Any, times: FloatArray) -> Iterator[dict[str, FloatArray]]:
    """Yield the limits with every step, and then without each. The draws and the fit are kept."""
    question = Question.checked("cdf", times, interval=interval)
    (first,) = source.groups(question)
    yield first.report(question, times)
    for step in STEPS[interval]:
        with switched_off(interval, step):
            group = replace(first)
            if interval == "guarded":
                group = GuardedGroup.of("", first.counts, Drawn.of(source.samples[0]))
            yield group.report(question, times)


def study(rng: Generator, interval: str, name: str, n: int) -> FloatArray:
    """Return, by variant and time, whether the limits cover, and their width."""
    design = ALL[name]
    options: Any = {"rng": rng, "draws": DRAWS, "n_jobs": 1}
    source = source_of(design.sample(rng, n), "left", "right", options)
    reports = _reports(source, interval, design.times)
    truth = design.cdf(design.times)
    return np.array([[holds(one, truth), one["conf_high"] - one["conf_low"]] for one in reports])


def main() -> None:
    given = arguments(__doc__, 100).parse_args()
    rows = []
    for interval, steps in STEPS.items():
        cells = [(interval, name, n) for name in DESIGNS for n in SIZES]
        means = [np.nanmean(one, axis=0) for one in repeat_cells(study, cells, given.repeats)]
        ratios = np.array([np.nanmean(one[:, 1], axis=1) for one in means])
        ratios /= ratios[:, :1]
        for k, step in enumerate(steps, 1):
            pairs = [100 * one[[0, k], 0, (one[0, 0] - one[k, 0]).argmax()] for one in means]
            lost, widest = np.diff(pairs).argmin(), ratios[:, k].argmax()
            rows.append(
                {"interval": interval, "step": step, "cell": "{1}, n = {2}".format(*cells[lost])}
                | {"coverage": pairs[lost][0], "without_it": pairs[lost][1]}
                | {"widest_cell": "{1}, n = {2}".format(*cells[widest])}
                | {"width_without_it": ratios[widest, k]}
            )
    publish(rows, given.csv)


if __name__ == "__main__":
    main()
