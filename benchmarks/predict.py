"""Time `predict` at one time, as a ratio to the fit of as many rows."""

import warnings
from collections.abc import Iterator

import numpy as np

import icfid
from benchmarks.cox import DESIGNS
from benchmarks.harness import print_machine, print_table, seconds

ROWS = 100_000


def costs() -> Iterator[list[str]]:
    for design, (sample, options) in DESIGNS.items():
        frame = sample(np.random.default_rng(0), "lognormal", ROWS)

        def fit(frame=frame, options=options) -> icfid.Cox:
            return icfid.cox(frame, covariates=["arm", "z"], **options)

        # Each model is new, so that nothing is left over from an earlier prediction.
        models = [fit() for _ in range(6)]
        predicting = seconds(lambda f=frame, m=models: m.pop().predict(f, times=24), 5)
        yield [design, f"{(fitting := seconds(fit, 5)):.2f}", f"{predicting / fitting:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", icfid.DataWarning)
    print_machine()
    print_table(["Design", "Fit, seconds", "`predict`, over that"], costs())
