"""`fit` reads the frame and samples every group."""

from typing import Unpack

from icfid._api.docs import documented
from icfid._api.options import FitOptions, checked, read
from icfid._api.result import Fit
from icfid._core.checks import threads_for
from icfid._core.errors import import_extra
from icfid._core.types import AnyFrame, Frame, TableT
from icfid._nonparametric.sampler.group import Settings
from icfid._results.answers.of_study import StudySource
from icfid._results.answers.sampling import Sampling


@documented(FitOptions)
def fit(
    frame: AnyFrame[TableT],
    left: str = "left",
    right: str = "right",
    **options: Unpack[FitOptions],
) -> Fit[TableT]:
    """Draw from the fiducial distribution of F, given the interval that holds each event time.

    Returns
    -------
    Fit
        The draws of every group, from which any number of tables and plots can be read.

    Raises
    ------
    DataError
        If the frame cannot be read as intervals. The message names the column and a row.
    MemoryError
        Before the work starts, if the draws cannot fit in memory.

    Notes
    -----
    The method is nonparametric: it assumes no shape for the survival curve. It assumes that
    subjects are independent, and that the times of visits say nothing about the time of the event.
    The default confidence intervals add icfid's own correction, the guard, which rests on
    simulation. The extension to competing risks is icfid's own too.

    References
    ----------
    Cui, Hannig and Kosorok (2024). A unified nonparametric fiducial approach to interval-censored
    data. Journal of the American Statistical Association 119(547), 2230-2241.

    Examples
    --------
    >>> import icfid
    >>> fitted = icfid.fit(icfid.datasets.cosmesis(), by="treatment", rng=1)
    >>> fitted.survival([12, 24]).columns
    ['treatment', 'time', 'estimate', 'conf_low', 'conf_high']
    """
    return Fit(source_of(frame, left, right, options))


def source_of(frame: Frame, left: str, right: str, given: FitOptions) -> StudySource:
    """Check the options and read the frame. Nothing is sampled yet."""
    options = checked(given, FitOptions)
    grid, draws, chains, solver = (options[name] for name in ("grid", "draws", "chains", "solver"))
    if solver == "cvxpy":
        if grid is None:
            raise ValueError('solver="cvxpy" solves the programme on a grid: give `grid=100`, say.')
        import_extra("cvxpy", 'solver="cvxpy"')
    chains = min(chains, draws or chains)
    of_rows = options["merge_times"], options["same_timing"]
    settings = Settings(grid, draws, options["burn"], chains, solver, *of_rows)
    where = options["executor"], options["progress"]
    sampling = Sampling(settings, threads_for(options["n_jobs"]), options["rng"], *where)
    return StudySource(read(frame, left, right, options), sampling)
