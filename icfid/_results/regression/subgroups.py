"""Lay out a subgroup analysis: as a frame, and as the lines and columns of a forest plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icfid._core.errors import listed
from icfid._core.types import Axes, Frame, Labels, Library
from icfid._core.wording import p_text, ratio_text
from icfid._data.columns.labels import shown
from icfid._data.frames.building import new_frame
from icfid._likelihood.piecewise.subgroups import Subgroup
from icfid._results.plot.models import draw_forest

_LEAST_REACH = 10.0
_NO_RATIO = {"estimate": np.nan, "conf_low": np.nan, "conf_high": np.nan, "is_reference": False}


def table_of_subgroups(rows: Sequence[Subgroup], library: Library) -> Frame:
    columns = map(np.array, zip(*rows, strict=True))
    return new_frame(dict(zip(Subgroup._fields, columns, strict=True)), library)


def _renamed(rows: Sequence[Subgroup], labels: Labels) -> dict[str, str]:
    if not isinstance(labels or {}, Mapping):
        raise ValueError('`labels` must be a mapping, as in {"sex": "Sex", "sex=1": "Male"}.')
    given = {shown(key): str(label) for key, label in dict(labels or {}).items()}  # type: ignore[arg-type]
    names = ((k.variable, k.arm, k.reference, f"{k.variable}={k.level}") for k in rows)
    known = list(dict.fromkeys(name for of_row in names for name in of_row))
    if unknown := [repr(key) for key in given if key not in known]:
        raise ValueError(f"`labels` names {listed(unknown)}. The names are {listed(known, 30)}.")
    return given


def _ratio_in_words(row: Subgroup) -> str:
    if not row.note:
        return ratio_text(row.estimate, row.conf_low, row.conf_high)
    if np.isnan(row.conf_low):
        return "Not estimable"
    return f"Up to {row.conf_high:.3g}" if row.conf_low == 0 else f"At least {row.conf_low:.3g}"


def draw_subgroups(ax: Axes | None, rows: Sequence[Subgroup], labels: Labels, level: float) -> Axes:
    """A column's name is a heading above its levels, and has the test of interaction."""
    names = _renamed(rows, labels)
    arms = {row.arm: names.get(row.arm, row.arm) for row in rows}
    base = names.get(rows[0].reference, rows[0].reference)
    lines = list[dict[str, Any]]()
    cells = list[tuple[str, ...]]()
    for arm, of_arm in arms.items():
        overall, *others = (row for row in rows if row.arm == arm)
        variable = None
        for row in (overall, *others):
            label = names.get(f"{row.variable}={row.level}", row.level)
            if row is overall:
                label = names.get(row.variable, row.variable) + f", {of_arm}" * (len(arms) > 1)
            elif row.variable != variable:
                variable = row.variable
                lines.append(
                    _NO_RATIO | {"label": names.get(variable, variable), "is_heading": True}
                )
                cells.append(("", "", "", p_text(row.p_interaction)))
            lines.append(_NO_RATIO | row._asdict() | {"label": label, "is_heading": row is overall})
            counts = (row.events, row.subjects), (row.reference_events, row.reference_subjects)
            cells.append((_ratio_in_words(row), *(f"{a:,} / {b:,}" for a, b in counts), ""))
    treated = of_arm if len(arms) == 1 else "Each arm"
    headings = [f"Ratio\n({100 * level:g}% CI)", f"{treated}\nevents / n", f"{base}\nevents / n"]
    columns = dict(zip([*headings, "p for\ninteraction"], zip(*cells, strict=True), strict=True))
    # One tiny subgroup's limits must not squeeze all the others.
    shown_values = np.array(
        [row.estimate if not row.note else row.conf_low or row.conf_high for row in rows]
    )
    is_marked = np.array([not row.note or row.p_value < 1 - level for row in rows])
    reach = np.nanmax(np.abs(np.log(shown_values[is_marked])), initial=0.0)
    furthest = max(_LEAST_REACH, 2 * np.exp(reach))
    ax = draw_forest(ax, lines, columns, are_ratios=True, furthest=furthest)
    if len(arms) == 1 and np.isfinite(rows[0].estimate):
        ax.axvline(rows[0].estimate, color="0.6", linewidth=0.8, linestyle=":")
    x_label = f"Hazard ratio ({100 * level:g}% confidence interval)\n{treated} against {base}"
    ax.set_xlabel(x_label, parse_math=False)
    return ax
