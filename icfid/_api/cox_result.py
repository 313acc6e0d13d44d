"""The result of `icfid.cox`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
from numpy.typing import ArrayLike

from icfid._api.docs import documented
from icfid._checks import check_level, choice
from icfid._columns.variables import Variable, shown
from icfid._curves.axis import spread_over
from icfid._curves.curves import Curves
from icfid._design.plain import Design
from icfid._errors import counted
from icfid._frames.building import new_frame
from icfid._frames.table import Name
from icfid._inference.group import Group
from icfid._inference.modelled import Modelled
from icfid._inference.question import Question
from icfid._inference.tables import answer
from icfid._intervals import Intervals
from icfid._model.curves import curve_of
from icfid._model.drift import Drift
from icfid._model.errors import Errors, p_value
from icfid._plot import curves as plots
from icfid._plot import models
from icfid._plot.picture import Picture
from icfid._study.cohort import Cohort
from icfid._study.tidy import refuse_clashes
from icfid._types import IntArray, Scale, TableT
from icfid._wording import html_table, p_text, text_table, with_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES_OF_A_NUMBER = 10


def combined(variables: Sequence[Variable], size: int) -> IntArray:
    """Number the combinations of levels that occur, in their order."""
    codes = np.zeros(size, np.int64)
    for variable in variables:
        codes = np.unique(
            codes * len(variable.levels or ()) + variable.values, return_inverse=True
        )[1]
    return codes


class Cox(Generic[TableT]):
    """A fitted proportional hazards model. Get one from `icfid.cox`; the constructor is not public.

    Every table is a frame of the library that was fitted.
    """

    def __init__(self, cohort: Cohort, design: Design, errors: Errors) -> None:
        self._cohort, self._design, self._errors = cohort, design, errors
        self._variables = {v.name: v for v in (*cohort.covariates, *cohort.strata)}
        self._intervals: dict[tuple[int, ...], Intervals] = {}

    def _heading(self) -> str:
        rows, cluster = self._errors.model.rows, self._errors.cluster
        parts = [
            counted(int(rows.subjects.sum()), "subject", "subjects"),
            counted(int(rows.subjects @ (rows.right < np.inf)), "event", "events"),
            *[counted(len(self._errors.model.baselines), "stratum", "strata")]
            * bool(self._cohort.strata),
            *["delayed entry"] * bool(rows.entry.any()),
            *([] if cluster is None else [f"{cluster.max() + 1:,} clusters"]),
            *["sampling weights"] * (self._cohort.sampling_weights is not None),
        ]
        return f"icfid.Cox: {', '.join(parts)}"

    def _as_text(self) -> list[list[str]]:
        found = self._ratios(0.95)
        columns = (found[name] for name in ("term", "estimate", "conf_low", "conf_high", "p_value"))
        rows = [
            [str(term), with_limits(*limits), p_text(p)]
            for term, *limits, p in zip(*columns, strict=True)
        ]
        return [["Term", "Hazard ratio (95% CI)", "p"], *rows] if rows else []

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *text_table(self._as_text())])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), self._as_text())

    def _table(self, columns: Mapping[Any, Any]) -> TableT:
        return cast(TableT, new_frame(columns, self._cohort.library))

    def _ratios(self, level: float) -> dict[str, Any]:
        errors = self._errors
        coef, error = errors.model.coefficients, np.sqrt(np.diag(errors.of_coefficients))
        reach = errors.critical(check_level(level)) * error
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp([coef, coef - reach, coef + reach])
        return {
            "term": np.array(self._design.names, str),
            "estimate": estimate,
            "conf_low": low,
            "conf_high": high,
            "p_value": p_value(errors.df, coef / error),
            "coef": coef,
            "std_error": error,
        }

    @documented()
    def summary(self, *, level: float = 0.95) -> TableT:
        """Give the hazard ratios, one for each coefficient, in the order of the covariates.

        Returns
        -------
        frame
            `term, estimate, conf_low, conf_high, p_value, coef, std_error`. `estimate` is the
            hazard ratio: for one unit more, or against the reference level. `coef` is its log.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").summary()["term"][0]
        'treatment=radiotherapy+chemo'
        """
        return self._table(self._ratios(level))

    def _tests(self, test: Callable[[list[int]], dict[str, float]]) -> TableT:
        found = list(map(test, self._design.terms.values()))
        kinds = {"statistic": float, "df": int, "p_value": float}
        columns: dict[str, Any] = {
            name: np.array([one[name] for one in found], kind) for name, kind in kinds.items()
        }
        return self._table({"term": np.array(list(self._design.terms), str), **columns})

    @documented()
    def term_test(self) -> TableT:
        """Test that each whole term has no effect: all levels of a category at once, say.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a Wald test.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").term_test()["df"][0]
        1
        """
        return self._tests(self._errors.wald_test)

    @documented()
    def ph_test(self) -> TableT:
        """Test that each term's hazards are proportional. A small p says that its ratio drifts.

        Returns
        -------
        frame
            `term, statistic, df, p_value`, of a score test for a trend in time. They are null
            where the visits cannot show one, as with a single visit that all share.

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").ph_test().columns
        ['term', 'statistic', 'df', 'p_value']
        """
        return self._tests(Drift.of(self._errors).test)

    def _variable(self, argument: str, name: Name) -> Variable:
        if name not in self._variables:
            raise ValueError(f"`{argument}` names {name!r}. The model has {list(self._variables)}.")
        return self._variables[name]

    def _levels_of(self, name: Name) -> list[Any]:
        variable = self._variable("by", name)
        levels = variable.levels or np.unique(variable.values).tolist()
        if variable.levels is None and len(levels) > _MOST_CURVES_OF_A_NUMBER:
            raise ValueError(
                f"{name!r} has many values. Choose some, as in `at={{{name!r}: [1, 2]}}`."
            )
        return list(levels)

    def _scenarios(self, at: Mapping[str, Any] | None, by: str | None) -> list[dict[Name, Any]]:
        if not isinstance(at or {}, Mapping):
            raise TypeError('`at` maps covariates to values, as in {"age": [40, 60], "arm": "A"}.')
        values: dict[Name, list[Any]] = {} if by is None else {by: self._levels_of(by)}
        for name, given in (at or {}).items():
            if self._variable("at", name).name == by or np.size(given) == 0:
                raise ValueError(f"Give {name!r} as `by`, or give it one or more values in `at`.")
            values[name] = list(given) if np.ndim(given) else [given]
        found = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
        if by is None and (rest := [v for v in self._cohort.strata if v.name not in values]):
            first = np.unique(combined(rest, self._cohort.left.size), return_index=True)[1]
            strata = [{v.name: (v.levels or [])[v.values[k]] for v in rest} for k in first]
            return [stratum | one for stratum in strata for one in found]
        return found

    def _intervals_of(self, strata: tuple[int, ...]) -> Intervals:
        if strata not in self._intervals:
            model = self._errors.model
            index = np.concatenate([model.baselines[s].index for s in strata])
            self._intervals[strata] = model.rows.intervals(index)
        return self._intervals[strata]

    def _stratum_of(self, scenario: dict[Name, Any]) -> IntArray:
        """Each row's, with those strata that are set."""
        strata, stratum = self._cohort.strata, self._errors.model.rows.stratum
        if not any(v.name in scenario for v in strata):
            return stratum
        first = np.array([baseline.index[0] for baseline in self._errors.model.baselines])
        both = []
        for variable in strata:
            old = replace(variable, values=variable.values[first])
            new = old.set_to(scenario[old.name]) if old.name in scenario else old
            both.append(replace(old, values=np.append(old.values, new.values)))
        moved = combined(both, 2 * first.size)
        if moved.max() >= first.size:
            raise ValueError(f"{scenario} needs a combination of strata that the data do not have.")
        return np.asarray(moved[first.size :][stratum])

    def _group(self, scenario: dict[Name, Any]) -> Group:
        cohort, errors = self._cohort, self._errors
        covariates = [
            v.set_to(scenario[v.name]) if v.name in scenario else v for v in cohort.covariates
        ]
        matrix = errors.model.rows.covariates
        if any(v.name in scenario for v in covariates):
            matrix = self._design.matrix(covariates, cohort.left.size)
        curve = curve_of(errors, matrix, self._stratum_of(scenario))
        rows = self._intervals_of(curve.strata)
        is_plain = not (covariates or errors.is_sandwich or cohort.entry.any() or curve.strata[1:])
        name = ", ".join(f"{k}={shown(value)}" for k, value in scenario.items()) or "the data"
        follow_up = Curves.never_drawn(rows, (curve.times[0], curve.times[-1]))
        return Group(name, follow_up, True, Modelled(curve, rows, is_plain))

    @documented()
    def survival(
        self,
        times: ArrayLike | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
    ) -> TableT:
        """Estimate S(t), averaged over the sample's values of any covariate that is not set.

        With delayed entry, a curve is for those who are event-free at the first entry, or `given`.

        Parameters
        ----------
        times
            Where to read the curves. The default is the distinct end points, spread to 200.
        at
            Values for covariates or strata, as in `{"age": [40, 60], "arm": "A"}`. There is a curve
            for each combination, and without `by`, for each stratum.
        by
            One covariate or stratum column. There is a curve for each of its levels, as if the
            whole sample had that level: the adjusted curves.

        Returns
        -------
        frame
            The columns that were set, then `time, estimate, conf_low, conf_high`. They are null
            outside follow-up.

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.survival(24, by="treatment")["estimate"].round(1).to_list()
        [0.7, 0.5]
        """
        if times is None:
            ends = np.unique(np.concatenate((self._cohort.left, self._cohort.right)))
            times = spread_over(ends[(ends > 0) & (ends < np.inf)])
        question = Question.checked("survival", times, level, "smooth", given=given)
        scenarios = self._scenarios(at, by)
        parts = answer(question, list(map(self._group, scenarios)), 1)
        refuse_clashes(map(str, scenarios[0]), parts[0])
        rows = [part["estimate"].size for part in parts]
        keys = {
            k: [one[k] for one, size in zip(scenarios, rows, strict=True) for _ in range(size)]
            for k in scenarios[0]
        }
        return self._table(keys | {k: np.concatenate([p[k] for p in parts]) for k in parts[0]})

    @documented(like=survival)
    def plot(
        self,
        what: Scale = "survival",
        *,
        at: Mapping[str, Any] | None = None,
        by: str | None = None,
        given: float | None = None,
        level: float = 0.95,
        band: bool = True,
        labels: Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves that `survival` gives.

        Parameters
        ----------
        at
            As for `survival`.
        by
            As for `survival`.
        labels
            A name to show for each curve.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> model = icfid.datasets.cosmesis().icfid.cox(covariates="treatment")
        >>> model.plot(by="treatment").get_ylabel()
        'Survival probability'
        """
        scenarios = self._scenarios(at, by)
        if labels is not None and (isinstance(labels, str) or len(labels) != len(scenarios)):
            raise ValueError(f"`labels` must be a list of {len(scenarios)} names.")
        question = Question.checked(choice("what", what, Scale), None, level, "smooth", given=given)
        names = labels or [", ".join(map(shown, one.values())) for one in scenarios]
        title = None if labels else ", ".join(map(str, scenarios[0]))
        picture = Picture(ax, list(map(str, names)), title, self._cohort.unit)
        extras = plots.Extras(False, band, False, False, False, (), [None] * len(scenarios), "")
        return plots.plot_curves(picture, list(map(self._group, scenarios)), question, extras)

    @documented()
    def plot_forest(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw each hazard ratio with its limits, on a log scale.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import icfid
        >>> icfid.datasets.cosmesis().icfid.cox(covariates="treatment").plot_forest().get_xlabel()
        'Hazard ratio (95% confidence interval)'
        """
        if not self._design.names:
            raise ValueError("The model has no covariates, so there is no hazard ratio to draw.")
        return models.plot_forest(ax, self._ratios(level), level)
