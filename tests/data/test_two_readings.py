"""Where two ordinary readings give different results, an argument must decide."""

import copy
import datetime as dt
import pickle
from math import inf

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import icfid
from icfid._core import release
from tests.helpers import Z, frame_of, rows_frame


@pytest.fixture(scope="module")
def trial():
    return icfid.simulate("trial", 600, rng=1)


@pytest.fixture(params=["polars", "pandas"])
def library(request):
    return request.param


def refused(match):
    return pytest.raises(icfid.DataError, match=f"(?s){match}")


@pytest.mark.parametrize(
    "call",
    [
        lambda df: icfid.cox(df, formula="arm + arm:left"),
        lambda df: icfid.cox(df, formula="I(right > 20)"),
        lambda df: icfid.cox(df.with_columns(time="left"), covariates="time"),
        lambda df: icfid.parametric(df, covariates="left"),
        lambda df: icfid.subgroups(df, treatment="arm", by="left"),
        lambda df: icfid.delay(df, "left", "event_time", covariates="event_time"),
    ],
)
def test_the_outcome_is_no_covariate(trial, call):
    with refused("holds the outcome"):
        call(trial)


def normal_fit(frame, **options):
    return icfid.parametric(frame, family="normal", **options).parameters()["estimate"].to_list()


@pytest.mark.parametrize("closed", [None, "left"])
def test_a_tobit_model_is_censored_at_zero(closed):
    frame = rows_frame([(None, 0)] * 3 + [(1, 1), (2, 2), (4, 4)])
    assert normal_fit(frame, closed=closed) == pytest.approx([0.173, 2.57], abs=0.005)


def test_zero_is_an_ordinary_end_of_a_normal_interval():
    frame = rows_frame([(0, 1)] * 5 + [(1, 3)] * 3 + [(0, inf), (2, 2), (None, 0.5)])
    mean, sd = normal_fit(frame + 100)
    assert normal_fit(frame) == pytest.approx([mean - 100, sd], abs=1e-3)
    both = icfid.parametric(frame, family=["normal", "weibull"]).diagnostics()
    with pytest.warns(icfid.DataWarning, match="neither end"):
        alone = icfid.parametric(frame, family="weibull").diagnostics()
    assert both.filter(family="weibull")["loglik"][0] == pytest.approx(alone["loglik"][0])


@pytest.mark.parametrize("entry", [0.0, -1.0])
def test_a_normal_may_be_truncated_anywhere(entry):
    values = np.random.default_rng(0).normal(1, 2, 3000)
    values = values[values > entry]
    expected = optimize.minimize(
        lambda p: np.sum(stats.norm.logsf(entry, *p) - stats.norm.logpdf(values, *p)),
        [1, 2],
        method="Nelder-Mead",
    )
    frame = pl.DataFrame({"left": values, "right": values, "entry": entry})
    assert normal_fit(frame, entry="entry") == pytest.approx(expected.x, abs=0.005)
    blank = frame.with_columns(entry=pl.lit(None, float))
    with pytest.warns(icfid.DataWarning, match="does not fit"):
        assert normal_fit(blank, entry="entry")[0] == pytest.approx(values.mean(), abs=0.005)


def test_every_converter_writes_a_blank_for_an_open_end():
    table = pl.DataFrame({"id": 1, "t": 2, "yes": 1, "text": "<2"})
    for converted in (
        icfid.from_current_status(table, "t", "yes"),
        icfid.from_visits(table, "id", "t", "yes"),
        icfid.from_life_table(table, "t", "yes", total=1),
        icfid.from_text(table, "text"),
        icfid.from_detection_limits(table, "t", below="yes"),
    ):
        assert converted["left", "right"].rows() == [(None, 2)]


def test_withdrawals_beside_events_need_a_time(library):
    table = frame_of(library, {"year": [1, 2], "died": [20, 14], "lost": [10, 6]})
    options = {"withdrawn": "lost", "total": 100}
    with refused("both withdrawals and events.*withdrawn_at"):
        icfid.from_life_table(table, "year", "died", **options)
    for withdrawn_at, share in (("end", 0), ("during", 0.5), ("start", 1)):
        rows = icfid.from_life_table(table, "year", "died", withdrawn_at=withdrawn_at, **options)
        rows = pl.DataFrame({k: np.array(rows[k], float) for k in ("left", "right")}).fill_nan(None)
        found = icfid.npmle(rows.filter(pl.any_horizontal(pl.all().is_not_null())), times=2)
        survival = (1 - 20 / (100 - share * 10)) * (1 - 14 / (70 - share * 6))
        assert found["estimate"][0] == pytest.approx(1 - survival)


def test_odd_withdrawals_are_halved_in_turn():
    table = pl.DataFrame({"year": [1, 2, 3, 4], "died": 1, "lost": 1})
    rows = icfid.from_life_table(
        table, "year", "died", withdrawn="lost", total=8, withdrawn_at="during"
    )
    assert rows.filter(pl.col("right").is_null())["left"].to_list() == [1, 1, 3, 3]


@pytest.mark.parametrize("factor", [2, 10])
def test_values_on_a_series_need_a_dilution(library, factor):
    values = np.random.default_rng(0).lognormal(0, 2, 400)
    steps = float(factor) ** np.ceil(np.log(values) / np.log(factor))
    frame = frame_of(library, {"mic": [f"{step:.2g}" for step in steps]})
    with refused(f"dilution={factor}.*dilution=False"):
        icfid.from_text(frame, "mic")
    exact = icfid.from_text(frame, "mic", dilution=False)
    assert (exact["left"] == exact["right"]).all()
    assert len(icfid.from_text(frame_of(library, {"v": values.round(1) + 0.1}), "v")) == 400


def test_two_spellings_are_one_step():
    frame = pl.DataFrame({"mic": ["0.06", "0.125", ">0.12", ">0.12"]})
    rows = icfid.from_text(frame, "mic", dilution=2)
    assert icfid.npmle(rows, times=0.125)["estimate"][0] == pytest.approx(0.5)


def test_a_censoring_flag_needs_its_event_value(library):
    frame = frame_of(library, {"time": [3, 5], "censored": [True, False]})
    with refused("event_value=0.*event_value=1"):
        icfid.from_right_censored(frame, "time", "censored")
    assert icfid.from_right_censored(frame, "time", "censored", event_value=0)["right"][1] == 5


def scans(n, stops=inf, until=48):
    """Scans come every 8 weeks, and may stop in the second arm. Deaths are known `until` then."""
    rng = np.random.default_rng(0)
    arm, weeks = np.arange(n) % 2, np.arange(0.0, 49, 8)
    progression = rng.exponential(30, n)
    death = np.minimum(rng.exponential(400, n), progression + rng.exponential(100, n))
    last = np.minimum(death, np.where(arm, stops * rng.exponential(size=n), inf))
    who, when = np.nonzero(weeks < last[:, None])
    state = np.where(weeks[when] > progression[who], "PD", np.where(when % 2, "SD", "PR"))
    (dead,) = np.nonzero(death < until)
    seen = pl.DataFrame({"id": who, "week": weeks[when], "state": state})
    died = pl.DataFrame({"id": dead, "week": death[dead], "state": "Death"})
    return pl.concat([seen, died]).with_columns(arm=pl.col("id") % 2)


STATES = {"event_value": "PD", "exact_value": "Death", "event_free_value": ["SD", "PR"]}


def from_scans(frame, **options):
    return icfid.from_visits(frame, "id", "week", "state", **(STATES | options))


def test_several_event_free_statuses_are_named_and_can_be_declared():
    with refused(r"holds 'PR', 'SD'\..*event_free_value=\['PR', 'SD'\]"):
        from_scans(scans(50), event_free_value=None)
    with refused(r"holds 'PR'\."):
        from_scans(scans(50), event_free_value="SD")
    one = scans(50).with_columns(pl.col("state").replace("PR", "SD"))
    assert from_scans(scans(50)).equals(from_scans(one, event_free_value=None))


def test_start_stop_rows_need_their_entry():
    rows = from_scans(scans(200), split=True)
    for call in (icfid.npmle, icfid.cox, icfid.parametric, icfid.survival):
        with refused(r"entry='entry'"):
            call(rows)


@pytest.mark.filterwarnings("ignore:.*neither end")
def test_deaths_after_the_scans_stopped_need_a_longest_gap():
    frame = scans(8000, stops=60, until=200)
    with refused("two or more missed visits.*max_gap=18"):
        from_scans(frame)

    def z(max_gap):
        table = icfid.cox(from_scans(frame, max_gap=max_gap), covariates="arm").summary()
        return abs(table["coef"][0] / table["std_error"][0])

    assert z(18) < Z < z(inf)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("max_gap", [17, dt.timedelta(17)])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_event_after_too_long_a_gap_is_censored_at_the_last_visit(split, max_gap, lazy):
    visits = [(1, 0, "SD"), (1, 8, "SD"), (1, 32, "PD"), (1, 35, "Death")]
    visits += [(2, 0, "SD"), (2, 17, "PD"), (3, 0, "SD"), (3, 8, "SD"), (3, 30, "Death")]
    frame = pl.DataFrame(visits, ["id", "week", "state"], orient="row")
    if isinstance(max_gap, dt.timedelta):
        frame = frame.with_columns(pl.col("week").cast(pl.Int32).cast(pl.Date))
    rows = from_scans(frame.lazy() if lazy else frame, max_gap=max_gap, split=split, cause="state")
    found = rows.select("state", pl.col("left", "right").cast(int)).rows()
    assert found == [(None, 8, None), ("PD", 0, 17), (None, 8, None)]


def test_a_code_for_never_can_be_declared(cosmesis, library):
    coded = cosmesis.with_columns(pl.col("right").replace(inf, 999).fill_null(999))
    coded = frame_of(library, coded.to_dict(as_series=False))
    with refused(r"missing_codes=\[999\].*missing_codes=\[\]"):
        icfid.npmle(coded)
    assert list(icfid.npmle(coded, missing_codes=999)["right"]) == list(
        icfid.npmle(cosmesis)["right"]
    )
    assert len(icfid.npmle(coded, missing_codes=[]))


def test_too_much_is_refused_at_once(trial):
    wide = trial.with_columns(**{f"x{k}": "age" for k in range(2001)})
    with refused("2,001 columns"):
        icfid.cox(wide, covariates=wide.columns[-2001:])
    with pytest.raises(MemoryError, match="smaller `n`"):
        icfid.simulate(n=10**10)


@pytest.mark.parametrize(
    "make",
    [
        lambda df: icfid.fit(df, draws=100, rng=0),
        lambda df: icfid.cox(df, covariates="arm"),
        lambda df: icfid.parametric(df, family="weibull"),
        lambda df: icfid.fine_gray(df.with_columns(why=1), cause="why", covariates="arm"),
    ],
)
def test_a_pickle_opens_only_in_its_own_release(trial, make, monkeypatch):
    fitted = make(trial)
    stored = pickle.dumps(fitted)
    assert repr(pickle.loads(stored)) == repr(copy.deepcopy(fitted)) == repr(fitted)
    kind = type(fitted)
    unnamed = f"\x80\x02c{kind.__module__}\n{kind.__name__}\n)\x81.".encode("latin-1")
    with pytest.raises(pickle.UnpicklingError, match="an earlier release"):
        pickle.loads(unnamed)
    monkeypatch.setattr(release, "VERSION", "9.9")
    with pytest.raises(pickle.UnpicklingError, match=f"pickled by icfid {icfid.__version__}"):
        pickle.loads(stored)


def test_the_advice_of_each_error_works(trial):
    with refused("constraints='center'"):
        icfid.cox(trial, formula="cr(age, df=3)")
    older = trial.with_columns(pl.col("age") + 10)
    with refused(r"cr\(x, df=4, constraints='center'\)"):
        icfid.cox(trial, formula="bs(age, df=4)").score(older)
    assert (
        icfid.cox(trial, formula="cr(age, df=4, constraints='center')").score(older)["loglik"][0]
        < 0
    )
    causes = icfid.simulate("competing", 200, rng=1).with_columns(entry=0)
    with pytest.raises(TypeError, match=r"`icfid.cox`. It takes `cause` too.*`cdf`"):
        icfid.fine_gray(causes, cause="cause", covariates="arm", entry="entry")
    assert len(icfid.cox(causes, cause="cause", entry="entry").cdf(12)) == 2
