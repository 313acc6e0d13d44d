"""A subgroup analysis, as a table and as a forest plot."""

from __future__ import annotations

from typing import Any, Unpack, cast

from icfid._api.docs import documented
from icfid._api.options import ColumnNames, LayoutOptions, checked
from icfid._core.checks import check_level, column_names
from icfid._core.errors import import_extra
from icfid._core.types import AnyFrame, Axes, Frame, Labels, Library, TableT
from icfid._data.frames.opening import Opened
from icfid._data.study.read import FrameLayout
from icfid._likelihood.model_frame import read_model
from icfid._likelihood.piecewise.subgroups import Subgroup, subgroups_of
from icfid._results.regression.subgroups import draw_subgroups, table_of_subgroups


def _fitted(
    frame: Frame,
    left: str,
    right: str,
    treatment: str,
    by: ColumnNames,
    reference: Any,
    covariates: ColumnNames,
    level: float,
    options: LayoutOptions,
    **roles: Any,
) -> tuple[list[Subgroup], Library]:
    layout = FrameLayout(left, right, by=None, **checked(options, LayoutOptions))
    columns = column_names("by", by)
    others = column_names("covariates", covariates)
    Opened.of(frame).require([("treatment", treatment), *(("by", name) for name in columns)])
    if treatment in (*columns, *others):
        raise ValueError(f"Give {treatment!r} as `treatment` alone.")
    model_frame = read_model(
        frame,
        layout,
        [treatment, *others],
        None,
        None if reference is None else {treatment: reference},
        roles | {"subgroups": columns},
        labelled=[treatment],
    )
    return subgroups_of(model_frame, check_level(level)), model_frame.cohort.library


@documented(LayoutOptions)
def subgroups(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    *,
    treatment: str,
    by: ColumnNames,
    reference: Any = None,
    covariates: ColumnNames = None,
    strata: ColumnNames = None,
    entry: str | None = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    level: float = 0.95,
    **options: Unpack[LayoutOptions],
) -> TableT:
    """Give a treatment's hazard ratio in each subgroup, with a test of interaction.

    The model is that of `icfid.cox`. Each subgroup has a baseline hazard of its own. A ratio in one
    subgroup is weak evidence, unless the test of interaction supports it.

    Parameters
    ----------
    treatment
        The column of the arms. Each is set against the reference arm.
    by
        The columns that define subgroups. Each is taken alone, and its values are its levels. Rows
        with no value are a last level, which the test of interaction leaves out.
    reference
        The reference arm. The default is the first.
    covariates
        Columns to adjust for. Their effects are the same in all the levels of a column.
    strata
        Columns whose values each get a baseline hazard of their own, within each subgroup.
    entry
        For delayed entry: a column of the time or date from which each subject was followed.
    cluster
        Columns that name sets of subjects who may be alike. Standard errors are then robust.
    sampling_weights
        A column of survey weights, which are any positive numbers. Standard errors are then robust.

    Returns
    -------
    frame
        A row for all the subjects, and then one for each level of each column: `variable, level,
        arm, reference`, as text; `subjects, events, reference_subjects, reference_events`;
        `estimate, conf_low, conf_high, p_value`; `p_interaction`, of a Wald test that the column's
        ratios are equal; and a `note`. If an arm has no events, the note says so, the estimate is
        null, and one limit remains.

    Examples
    --------
    >>> import icfid, polars as pl
    >>> trial = icfid.simulate("trial", 600, rng=1).with_columns(old=pl.col("age") >= 65)
    >>> trial.icfid.subgroups(treatment="arm", by="old")["level"].to_list()
    ['All', 'False', 'True']
    """
    return cast(TableT, table_of_subgroups(*_fitted(**locals())))


@documented(LayoutOptions, like=subgroups)
def plot_subgroups(
    frame: Frame,
    left: str = "left",
    right: str = "right",
    *,
    treatment: str,
    by: ColumnNames,
    reference: Any = None,
    covariates: ColumnNames = None,
    strata: ColumnNames = None,
    entry: str | None = None,
    cluster: ColumnNames = None,
    sampling_weights: str | None = None,
    design_strata: ColumnNames = None,
    level: float = 0.95,
    labels: Labels = None,
    ax: Axes | None = None,
    **options: Unpack[LayoutOptions],
) -> Axes:
    """Draw the forest plot of `icfid.subgroups`.

    Parameters
    ----------
    labels
        A mapping to the names to show: from a column's name, from an arm, or from a level, written
        as in "sex=1".

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import icfid, polars as pl
    >>> trial = icfid.simulate("trial", 600, rng=1).with_columns(old=pl.col("age") >= 65)
    >>> trial.icfid.plot_subgroups(treatment="arm", by="old").get_xlabel()
    'Hazard ratio (95% confidence interval)\\ntreated against control'
    """
    arguments = {name: value for name, value in locals().items() if name not in ("labels", "ax")}
    import_extra("matplotlib", "Plotting")
    return draw_subgroups(ax, _fitted(**arguments)[0], labels, level)
