"""The curves and quantiles of many subjects at once. Each is what `at=` gives for its own values.

In one stratum every subject's log cumulative hazard is the baseline's and a constant, so its error
needs no more than the baseline's covariance with the coefficients.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from icfid._curves.monotone import tightened
from icfid._inference.marginals import Inverted, OfCdf, Scaled
from icfid._inference.modelled import Modelled
from icfid._model.curves import LogHazard
from icfid._model.errors import critical
from icfid._types import FloatArray

_VALUES_AT_ONCE = 500_000


def _between(times: FloatArray, values: FloatArray, at: FloatArray) -> FloatArray:
    """Each row's straight line through its values."""
    place = np.interp(at, times, np.arange(times.size))
    early = np.minimum(place.astype(np.int64), times.size - 2)
    return np.asarray(
        values[:, early] + (place - early) * (values[:, early + 1] - values[:, early])
    )


@dataclass(frozen=True)
class Predictions:
    """`model` is the stratum's curve at any covariates, for what all its curves have in common."""

    model: Modelled
    baseline: LogHazard

    def _batches(self, x: FloatArray, more: int) -> Iterator[tuple[FloatArray, Scaled]]:
        """Each subject's F at the baseline's times, and the marginal of all those values."""
        times = self.baseline.times
        risen = int(np.isfinite(self.baseline.at_center).argmax())
        first = max(risen, min(int(times.searchsorted(self.model.first_sign)), times.size - 1))
        of_high = np.where(times > self.baseline.start, np.maximum(np.arange(times.size), first), 0)
        widening = self.model.widening(times)
        for some in np.array_split(x, 1 + len(x) * (times.size + more) // _VALUES_AT_ONCE):
            centers, errors = self.baseline.of_subjects(some)
            pairs = (centers, centers[:, of_high]), (errors * widening, errors[:, of_high])
            sides = (np.stack(pair, axis=2).reshape(-1, 2) for pair in pairs)
            with np.errstate(over="ignore"):
                F = OfCdf().back(centers) * self.model.curve.has_events
            yield F, Scaled(F.ravel(), np.empty(0), OfCdf(), *sides)

    def survival(self, x: FloatArray, at: FloatArray, level: float) -> FloatArray:
        """The estimates, lower limits and upper limits, each with a row for each subject."""
        z, times, parts = critical(self.model.df, level), self.baseline.times, []
        for F, along in self._batches(x, at.size):
            low, high = tightened(*along.at(np.array([[-z, z]])).T.reshape(2, *F.shape))
            parts.append([1 - _between(times, values, at) for values in (F, high, low)])
        found = np.concatenate(parts, axis=1)
        found[0][:, at > times[-1]] = 0.0 if self.model.curve.is_finished else np.nan
        found[1][:, at > times[-1]] = 0.0
        found[:, :, at < times[0]] = 1.0
        found[:, :, (at < self.model.curve.times[0]) & (self.model.curve.times[0] > 0)] = np.nan
        return np.asarray(found)

    def quantiles(self, x: FloatArray, probs: FloatArray, level: float) -> FloatArray:
        z, times, parts = critical(self.model.df, level), self.baseline.times, []
        last = times[-1] if self.model.curve.is_finished else np.nan
        for F, along in self._batches(x, probs.size):
            found = np.empty((3, len(F), probs.size))
            centers, errors = (v.T.reshape(2, *F.shape) for v in (along.centers, along.errors))
            for k, prob in enumerate(probs):
                late = np.clip((prob > F).sum(axis=1), 1, times.size - 1)
                low, high = (F[np.arange(len(F)), late - back] for back in (1, 0))
                share = np.clip((prob - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
                crossing = times[late - 1] + share * (times[late] - times[late - 1])
                found[0, :, k] = estimate = np.where(F[:, -1] < prob, last, crossing)
                beyond = centers - OfCdf().to(prob)
                limits = Inverted.of(estimate, times, beyond, errors, times[0])
                found[1:, :, k] = limits.at(np.array([[-z, z]])).T
            parts.append(found)
        return np.concatenate(parts, axis=1)
