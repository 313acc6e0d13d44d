"""Count the odd studies in which some result breaks a law that holds for any data.

The run fails if too many are passed over, or if too many break a law.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.common import FloatArray
from benchmarks.common.laws import (
    LAWS,
    LEAST_SHARE_CHECKED,
    SOURCES,
    verdicts,
)
from benchmarks.common.odd_studies import OddStudy
from benchmarks.harness import arguments, print_table, publish, repeat_cells

_MOST_BROKEN, _FULL_RUN = 5, 2000  # a short run is the start of a full one, and may hold all five


def one_study(sources: list[str], rng: Generator) -> FloatArray:
    study = OddStudy.drawn(rng)
    return np.array([verdicts(study, source) for source in sources], float)


def main() -> None:
    parser = arguments(__doc__, _FULL_RUN)
    quick = [source for source in SOURCES if "family" not in source]  # whose limits need no search
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=quick)
    given = parser.parse_args()
    (found,) = repeat_cells(partial(one_study, given.sources), [()], given.repeats)
    rows = [
        {"law": f"{number}. {law.__name__.replace('_', ' ')}", "source": source}
        | {"checked": int(np.isfinite(own).sum()), "failures": int((own == 0).sum())}
        | {"failed_repeats": " ".join(map(str, np.flatnonzero(own == 0)[:8]))}
        for number, (law, by_source) in enumerate(zip(LAWS, found.T, strict=True), 1)
        for source, own in zip(given.sources, by_source, strict=True)
        if np.isfinite(own).any()
    ]
    publish(rows, given.csv)
    checked = np.isfinite(found).any(axis=2).sum(axis=0)
    broken = (found == 0).any(axis=2).sum(axis=0)
    header = ["Source", "Studies checked", "Studies that break a law"]
    print_table(header, zip(given.sources, checked, broken, strict=True))
    if checked.min() < LEAST_SHARE_CHECKED * given.repeats:
        raise SystemExit("Too many studies were passed over.")
    if broken.max() > _MOST_BROKEN * max(1.0, given.repeats / _FULL_RUN):
        raise SystemExit("Too many studies break a law.")


if __name__ == "__main__":
    main()
