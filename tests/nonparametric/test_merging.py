"""A very large group is sampled from merged rows, which must say what the rows as given do."""

import numpy as np
import polars as pl
import pytest

import icfid
from benchmarks.common.designs import ALL
from benchmarks.merging import beside_unmerged
from icfid._api.fitting import source_of
from icfid._nonparametric.guard import estimate
from icfid._nonparametric.merging import cells, merge, pairing, rough

N = 21_000
pytestmark = pytest.mark.filterwarnings("ignore::icfid.DataWarning")


def sample(name, n=N):
    return ALL[name].sample(np.random.default_rng(0), n)


def rows_of(frame, **options):
    return source_of(frame, "left", "right", options).study.groups[0]


def one_visit(chance):
    rng = np.random.default_rng(0)
    visits = rng.uniform(0, 1, N)
    table = pl.DataFrame({"t": visits, "is_positive": rng.random(N) < chance(visits)})
    return table.icfid.from_current_status("t", "is_positive")


def with_atom():
    frame = sample("doubling inspections", 30_000)
    return pl.concat([frame, pl.DataFrame({"left": [500.0] * 600, "right": [500.0] * 600})])


ODD = {
    "no events": lambda: one_visit(lambda _: 0.0),
    "all events": lambda: one_visit(lambda _: 1.0),
    "five events": lambda: one_visit(lambda _: 5 / N),
    "falling": lambda: one_visit(lambda t: 1 - t),
    "a sharp step": lambda: one_visit(lambda t: t > 0.5),
    "negative times": lambda: sample("scenario 4").select(pl.all().log()),
    "one wide row, all else exact": lambda: pl.DataFrame(
        {"left": np.arange(1.0, N), "right": np.append(9.0, np.arange(2.0, N))}
    ),
    "narrow rows": lambda: pl.DataFrame(
        {"left": np.arange(1.0, N), "right": np.arange(2.0, N + 1)}
    ),
    "an atom": with_atom,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_odd_groups_keep_the_known_shares_and_are_level_after_the_last_event(name):
    frame = ODD[name]()
    fit = icfid.fit(frame, draws=200, rng=0)
    assert "merged" in repr(fit)
    rows = rows_of(frame)
    times = rows.end_points[:: rows.end_points.size // 3000]
    times = times[times <= rows.range_of_use[1]]
    _, cdf, low, high = fit.cdf(times).to_numpy().T
    surely, possibly = rows.known_shares(times)
    assert (surely - 1e-9 <= cdf).all()
    assert (cdf <= possibly + 1e-9).all()
    # Where F is inside its range, no limit is much closer than that of a fully observed sample.
    inside = (cdf > 0.05) & (cdf < 0.95)
    assert (high - low >= 2 * np.sqrt(cdf * (1 - cdf) / rows.n))[inside].all()
    assert (low >= surely - 3 * np.sqrt(0.25 / rows.n)).all()
    assert np.ptp(np.append(cdf[times >= rows.last_event], cdf[-1])) < 1e-12


@pytest.mark.parametrize("name", ["scenario 4", "trial", "doubling inspections"])
def test_few_rows_are_left_with_every_subject_and_the_outermost_visits(name):
    rows = rows_of(sample(name))
    merged = merge.merged(rows)
    assert merged.count.size < rows.count.size / 3
    assert merged.n == rows.n
    assert (merged.lo < merged.hi).all()
    assert np.isin(np.append(merged.lo, merged.hi), np.append(rows.lo, rows.hi)).all()
    finite = [np.setdiff1d([one.left, one.right], [0, np.inf]) for one in (rows, merged)]
    assert finite[0][[0, -1]].tolist() == finite[1][[0, -1]].tolist()


def test_an_atom_stays_at_its_time():
    merged = merge.merged(rows_of(with_atom()))
    assert merged.count @ ((merged.left == 500) & (merged.right == 500)) >= 600


def test_pairing_again_keeps_the_force_on_every_end():
    rows = rows_of(sample("scenario 4"))
    places = merge.places_of(rows)
    cdf = rough.rough_cdf(rows, places)
    moved = cells.merged_visits(rows, cdf, places)
    # With so many subjects in each row, rounding the counts loses nothing.
    heavy = type(moved)(moved.times, moved.lo, moved.hi, moved.count * 10**7)
    paired = pairing.paired_again(heavy, cdf)
    assert paired.count.size < heavy.count.size / 2
    before, after = (
        cells._at_ends(one, one.count / (cdf[one.hi] - cdf[one.lo]), cdf.size)
        for one in (heavy, paired)
    )
    np.testing.assert_allclose(after, before, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scenario 4", "windows", "right-censored"])
def test_the_limits_stay_near_those_of_the_rows_as_given(name):
    found = beside_unmerged(sample(name), ALL[name].times)
    assert found["width"] < 1.08
    assert 0 < found["move"] < 0.15


@pytest.mark.slow
def test_far_coarser_cells_would_be_seen(monkeypatch):
    monkeypatch.setattr(cells, "_CELLS_PER_CUBE_ROOT", 0.05)
    monkeypatch.setattr(cells, "_CELLS_PER_LOGIT", 0.1)
    monkeypatch.setattr(cells, "BINOMIAL_ERRORS", 100.0)
    assert beside_unmerged(sample("scenario 4"), ALL["scenario 4"].times)["width"] > 1.08


@pytest.mark.slow
def test_each_cause_has_the_limits_of_the_rows_as_given():
    frame = sample("scenario 4").with_columns(cause=pl.int_range(N) % 3 // 2)
    found = beside_unmerged(frame, ALL["scenario 4"].times, cause="cause", draws=1000)
    assert found["width"] < 1.08
    assert 0 < found["move"] < 0.15


def test_exact_draws_cross_a_gap_at_the_level_of_the_sample():
    events = np.append(np.linspace(1, 2, 10_037), np.linspace(50, 51, 12_000))
    fit = icfid.fit(pl.DataFrame({"left": events, "right": events}), draws=4000, rng=0)
    share = 10_037 / events.size
    error = np.sqrt(share * (1 - share) / events.size)
    means = fit.draws([3, 49]).group_by("time").agg(pl.col("interpolated").mean())["interpolated"]
    assert (means - share).abs().max() < 4 * error / np.sqrt(4000) + 1 / events.size


def test_it_is_stated_and_can_be_switched_off():
    frame = sample("right-censored")
    merged = icfid.fit(frame, draws=8, rng=0)
    assert "(nearby times merged)" in repr(merged)
    assert "(nearby times merged)" in merged._repr_html_()
    as_given = icfid.fit(frame, draws=8, rng=0, merge_times=False)
    for fit in (as_given, icfid.fit(frame, draws=8, rng=0, grid=10)):
        assert "merged" not in repr(fit)
    assert "merged" not in repr(icfid.fit(frame.head(merge.LEAST_ROWS - 1), draws=8, rng=0))
    assert merged.at_risk().equals(as_given.at_risk())
    assert merged.diagnostics().columns == as_given.diagnostics().columns
    with pytest.raises(ValueError, match="merge_times"):
        icfid.fit(frame, merge_times="no")


def test_fewer_corners_leave_the_estimate_as_it_was(monkeypatch):
    frame = sample("three laboratories", 3000)
    times = rows_of(frame).end_points
    whole = icfid.cdf(frame, times=times, draws=200, rng=0)["estimate"]
    monkeypatch.setattr(estimate, "MOST_CORNERS", 300)
    thinned = icfid.cdf(frame, times=times, draws=200, rng=0)["estimate"]
    assert (whole - thinned).abs().max() < 1 / 3000
