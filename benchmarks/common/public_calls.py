"""A broad set of public calls. Each is code that reads `df`, which is one of the `FRAMES`."""

import datetime as dt
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

LIBRARIES = ("polars", "pandas", "lazy")


@cache
def _trial() -> pl.DataFrame:
    """It is drawn here, so that no release's `simulate` has a say in it."""
    rng, size = np.random.default_rng(0), 240
    is_treated = np.arange(size) % 2 == 1
    age = rng.integers(40, 80, size)
    time = 30 * rng.weibull(1.3, size) * np.exp(0.4 * is_treated - (age - 60) / 50)
    visits = 8 * np.arange(1, 7) + rng.uniform(-1, 1, (size, 6)).round(1)
    right = np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
    columns = {
        "left": np.where(visits < time[:, None], visits, 0).max(axis=1),
        "right": right,
        "time": np.minimum(time, 45).round(1) + 0.1,
        "died": time < 45,
        "why": np.where(right < np.inf, rng.choice(["death", "relapse"], size), ""),
        "arm": np.where(is_treated, "treated", "control"),
        "flag": is_treated,
        "smoker": rng.random(size) < 0.4,
        "age": age,
        "age_text": age.astype(str),
        "dose": rng.choice([1, 2, 5], size),
        "narrow": rng.choice([0.1, 0.2], size).astype(np.float32),
        "site": rng.integers(101, 113, size).astype(str),
        "g": rng.choice(["x", "y", "z"], size),
        "family": np.arange(size) // 4,
        "w": rng.uniform(1, 3, size),
        "joined": np.where(time > 12, rng.uniform(0, 6, size).round(1), 0.0),
    }
    return pl.DataFrame(columns).with_columns(x=pl.col("g").cast(pl.Enum(["z", "x", "y"])))


def _visits() -> pl.DataFrame:
    return pl.DataFrame(
        {
            "id": [1, 1, 1, 2, 2, 2, 2, 3, 3],
            "week": [0, 4, 8, 0, 4, 8, 12, 0, 6],
            "ill": [0, 0, 1, 0, None, 0, 0, 0, 1],
        }
    )


def _dated() -> pl.DataFrame:
    days = _trial().select(pl.col("left", "right").replace(np.inf, None).cast(pl.Int64) * 7)
    start = dt.date(2024, 1, 1)
    ends = {name: pl.lit(start) + pl.duration(days=name) for name in days.columns}
    return days.select(**ends, enrolled=pl.lit(start))


FRAMES = {
    "trial": _trial,
    "times": lambda: _trial().drop("left", "right"),
    "dated": _dated,
    "visits": _visits,
    "counts": lambda: pl.DataFrame(
        {"dish": [1, 1, 2, 2], "day": [3, 7, 3, 7], "up": [5, 9, 4, 8], "sown": [25] * 4}
    ),
    "values": lambda: pl.DataFrame(
        {"text": ["<1", "2", "2-5", ">8"], "value": [1, 2, 3, 8], "nd": [True, False, False, False]}
    ),
}


def frame_of(name: str, library: str) -> Any:
    frame = FRAMES[name]()
    if library != "pandas":
        return frame.lazy() if library == "lazy" else frame
    frame = frame.to_pandas()
    return frame.assign(**{"dose mg": pd.Categorical(frame["dose"])}) if "dose" in frame else frame


FORMULAS = (
    *("arm * age", "(arm + age)**2", "arm + arm:age", "flag", "flag * smoker", "x", "C(dose)"),
    *("Q('dose mg')", "`dose mg`", "I(`dose mg` * age)", "np.log(`dose mg`)", "Q('flag')"),
    *("I(age > age[flag].median())", "I(flag * (age - age[flag].median()))"),
    *("age + flag.map({True: 'y', False: 'n'})", "age.where(flag, 0)", "np.where(flag, age, 0)"),
    *("np.select([flag], [age], 0)", "I(x.cat.codes)", "dose.astype(str)", "flag.astype(int)"),
    *("Q('dose mg').astype(str)", "I(smoker * age)", "I(smoker + flag)", "I(1 - flag)", "I(~flag)"),
    *("I(smoker & flag)", "I(~flag * age)", "center(smoker)", "I(flag == True)", "I(flag)"),
    *("C(site)", "site.isin(['101', '102'])", "I(site == '103')", "site", "site.str[-1]"),
    *("I(site > 105)", "C(site, contr.treatment('103'))", "age_text", "bs(age_text, df=4)"),
    *("np.log(age_text)", "age_text.astype(float)", "C(narrow)", "I(g == 'x')"),
    *("g.map({'x': 'a', 'y': 'b'})", "g.map({'x': 1, 'y': 2})", "C(g, contr.sum)"),
    *("poly(age, 2)", "scale(age)", "cr(age, df=3, constraints='center')", "I(age - age.mean())"),
    *("C(np.digitize(age, [50, 70]))", "np.log(age - 50)", "strata(g)", "missing"),
)
_QUESTIONS = (
    *("survival([12, 24]{})", "cdf([20, 30], given=10{})", "quantile([0.25, 0.5]{})"),
    *("rmst(36{})", "time_lost(36{})", "hazard([8, 24, 40]{})", "mean(level=0.9{})"),
    *("compare('rmst', horizon=36{})", "compare(times=24, contrast='ratio'{})"),
    "table(times=24{})",
)
_FIT = "icfid.fit(df, by='arm', rng=1)"
_COX = "icfid.cox(df, covariates=['arm', 'age']{})"
_ROLES = ("", ", cluster='family'", ", sampling_weights='w'", ", strata='g'", ", entry='joined'")
_NEW = "pl.DataFrame({'arm': ['control', 'treated'], 'age': [50, 70], 'g': ['x', 'y']})"
_EXACT = "icfid.from_right_censored(df, 'time', 'died')"

# Each of these is also tried beside columns that it does not use.
ENTRY_POINTS = (
    ("trial", "icfid.survival(df, by='arm', times=24, rng=1)"),
    ("trial", "icfid.npmle(df)"),
    ("trial", "icfid.logrank(df, by='arm')"),
    ("trial", "icfid.cox(df, formula='arm + age').summary()"),
    ("trial", "icfid.fine_gray(df, cause='why', covariates='arm').summary()"),
    ("dated", "icfid.npmle(df, origin='enrolled')"),
    ("dated", "icfid.delay(df, 'enrolled', 'left', family='lognormal').diagnostics()"),
    ("times", _EXACT),
    ("times", "icfid.from_current_status(df, 'time', 'died')"),
    ("counts", "icfid.from_current_status(df, 'day', 'up', total='sown')"),
    ("counts", "icfid.from_life_table(df, 'day', 'up', total='sown', by='dish')"),
    ("visits", "icfid.from_visits(df, 'id', 'week', 'ill')"),
    ("visits", "icfid.from_visits(df, 'id', 'week', 'ill', split=True)"),
    ("values", "icfid.from_text(df, 'text')"),
    ("values", "icfid.from_detection_limits(df, 'value', below='nd')"),
)
# These depend on how the frame's library types its columns.
READINGS = (
    *(("trial", f"icfid.cox(df, formula={formula!r}).summary()") for formula in FORMULAS),
    *(
        ("trial", f"icfid.cox(df, covariates={name!r}).survival(24, by={name!r})")
        for name in ("flag", "dose", "narrow", "site", "x")
    ),
    ("trial", "icfid.cox(df, formula='C(site)').survival(24, by='site')"),
    ("trial", "icfid.cox(df, formula='C(site)').survival(24, at={'site': 103})"),
    ("trial", "icfid.cox(df, formula='I(dose * age)', reference={'dose': 2}).summary()"),
    ("trial", "icfid.cox(df[df['age'] > 50], covariates='age').residuals()"),
)
ANSWERS = (
    *(("trial", f"{_FIT}.{question.format('')}") for question in _QUESTIONS),
    *(
        ("trial", f"{_FIT}.{question.format(f', interval={kind!r}')}")
        for question in _QUESTIONS
        for kind in ("smooth", "interpolated")
    ),
    *(("trial", _COX.format("") + "." + ask.format(", by='arm'")) for ask in _QUESTIONS),
    *(
        ("trial", f"{_COX.format(role)}.{ask}")
        for role in (*_ROLES, ", cause='why'")
        for ask in (
            *("summary()", "term_test()", "ph_test()", "diagnostics()", "cdf([12, 24], by='arm')"),
            *(f"predict({_NEW}, times=24)", "hazard_ratio(at={'age': 70}, versus={'age': 60})"),
        )
    ),
    ("trial", _COX.format("") + ".score()"),
    ("trial", "icfid.parametric(df, family='weibull', covariates='arm').summary()"),
    ("trial", "icfid.subgroups(df, treatment='arm', by='g')"),
    ("trial", "icfid.cdf(df, grid=20, draws=500, burn=50, chains=1, rng=1)"),
    ("trial", f"{_FIT}.cdf([12, 24], interval='simultaneous')"),
    ("trial", f"{_FIT}.curve_test()"),
    ("trial", f"{_FIT}.at_risk([12, 24])"),
    ("trial", "icfid.cdf(df, cause='why', times=[12, 24], rng=1)"),
    ("trial", "icfid.cdf(df, cause='why', times=[12, 24], interval='smooth')"),
    ("trial", "icfid.logrank(df, by='g', cluster='family')"),
    ("trial", "icfid.logrank(df, by='g', pairs='all', strata='arm')"),
    ("times", f"icfid.survival({_EXACT}, times=[12, 24], rng=1)"),
    ("times", f"icfid.cox({_EXACT}, covariates=['arm', 'age']).summary()"),
    ("times", f"icfid.cox({_EXACT}, covariates='arm').survival(45.1, given=45.1, by='arm')"),
)
