"""One group's subjects, and how each family that is tried on them is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from icfid._core.types import FloatArray
from icfid._likelihood.parametric.families import Family
from icfid._likelihood.parametric.flexible import Spline
from icfid._likelihood.parametric.layout import Held, Layout
from icfid._likelihood.parametric.terms import Side, Subjects, TimeScale, sides_of
from icfid._likelihood.parametric.windows import Origins


class Form(NamedTuple):
    """What the caller asks of every family, beside its covariates."""

    shape_columns: int = 0
    cure_columns: int = 0  # with its column of ones
    has_background: bool = False
    fixed: Mapping[str, float] = {}
    growth: float = 0.0


_PART_OF = {"mu": "gamma", "sigma": "own", "growth": "own", "cured": "cure"}


def _held(layout: Layout, fixed: Mapping[str, float], origin: FloatArray) -> Held:
    """Each parameter is that of the covariates `origin`. Holding it is linear in the vector."""
    units = np.eye(layout.size)
    scale = layout.scale
    parts = layout.parts(units, origin[None])
    constraints = []
    for name, value in fixed.items():
        role, of_value = layout.family.holds.get(name, (name, scipy.special.logit))
        target = float(of_value(value))
        at = layout.at[_PART_OF.get(role) or role]
        row = units[at.start]
        if role == "mu":
            row, target = parts.location[:, 0], (target - scale.center) / scale.spread
            if layout.tau is not None:
                row, target = row - target * units[layout.tau], 0.0
        elif role == "cured":
            row = layout.logit_of_cure(units, origin[None])[:, 0]
        elif role in ("sigma", "growth"):
            target = scale.spread / target if role == "sigma" else target * np.exp(scale.center)
        constraints.append((row, target, at.start))
    return Held(*map(np.array, zip(*constraints, strict=True)))


@dataclass(frozen=True)
class GroupSample:
    """`origin` is the standardised row of covariates that are all 0."""

    subjects: Subjects
    form: Form
    origin: FloatArray
    _sides: dict[bool, list[Side]] = field(default_factory=dict)
    _scales: dict[tuple[bool, bool], TimeScale] = field(default_factory=dict)

    def sides(self, family: Family) -> list[Side]:
        key = family.is_of_logs or not self.subjects.window.any()
        if key not in self._sides:
            self._sides[key] = sides_of(self.subjects, Origins(self.form.growth, key))
        return self._sides[key]

    def scale(self, family: Family) -> TimeScale:
        key = family.is_of_logs, family.has_sigma or isinstance(family, Spline)
        if key not in self._scales:
            terms = self.sides(family)[0].terms
            self._scales[key] = TimeScale.of(terms, is_of_logs=key[0], is_scaled=key[1])
        return self._scales[key]

    def layout(self, family: Family) -> Layout:
        form = self.form
        columns = self.origin.size - form.shape_columns - form.cure_columns
        of_shape = slice(columns, columns + form.shape_columns)
        more = of_shape, form.cure_columns, form.has_background
        layout = Layout(family, self.scale(family), columns, *more)
        with np.errstate(all="ignore"):
            return (
                replace(layout, held=_held(layout, form.fixed, self.origin))
                if form.fixed
                else layout
            )
