import importlib
import os
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icfid
from icfid._nonparametric.r import engines, session
from interop.battery import BATTERY
from tests.helpers import CLOSED, Z, interval_rows, rows_frame, run_python


def need(engine):
    try:
        return session.start_r(engine)
    except ImportError as error:
        if engine in os.environ.get("ICFID_REQUIRE_R", "").split():
            raise
        pytest.skip(str(error))


@pytest.fixture(scope="module", params=["npsurv", "interval"])
def engine(request):
    need(request.param)
    return request.param


@pytest.mark.live_r
class TestLive:
    @pytest.mark.parametrize("name", [name for name in BATTERY if "1,000" not in name])
    def test_the_battery(self, engine, name):
        case = BATTERY[name]
        try:
            frame = case.load()
        except FileNotFoundError:
            pytest.skip("../shared/data is not here")
        found = frame.icfid.check_against_r(engine=engine, closed=case.closed).row(0, named=True)
        assert found["agrees"]
        assert found["loglik"] == pytest.approx(
            found["loglik_r"], abs=1e-6 if found["r_converged"] else 0.01
        )

    @given(rows=interval_rows(negative=True), closed=st.sampled_from(CLOSED))
    def test_any_data(self, engine, rows, closed):
        found = icfid.check_against_r(rows_frame(rows), engine=engine, closed=closed).row(
            0, named=True
        )
        assert found["agrees"]
        assert found["loglik"] == pytest.approx(found["loglik_r"], abs=1e-4)

    def test_groups_weights_and_names_that_are_r_code(self, engine, cosmesis):
        hostile = '"); stop("pasted'
        counted = cosmesis.group_by(cosmesis.columns).len().rename({"left": hostile})
        counted = counted.with_columns(pl.col("treatment") + hostile).to_pandas()
        found = counted.icfid.check_against_r(hostile, by="treatment", weights="len", engine=engine)
        expected = icfid.npmle(cosmesis, by="treatment")["loglik"].unique(maintain_order=True)
        assert list(found["loglik_r"]) == pytest.approx(expected.to_list(), abs=1e-6)

    def test_the_users_converter_is_neither_used_nor_changed(self, engine, cosmesis):
        robjects = need(engine)
        numpy2ri = importlib.import_module("rpy2.robjects.numpy2ri")
        with (robjects.default_converter + numpy2ri.converter).context():
            before = robjects.conversion.get_conversion()
            assert icfid.check_against_r(cosmesis, engine=engine)["agrees"][0]
            assert robjects.conversion.get_conversion() is before
        assert list(robjects.globalenv) == []

    def test_the_users_own_names_are_not_used(self, engine, cosmesis):
        robjects = need(engine)
        robjects.r("sum <- function(...) 0; rbind <- function(...) stop('mine')")
        try:
            assert icfid.check_against_r(cosmesis, engine=engine)["agrees"][0]
        finally:
            robjects.r("rm(sum, rbind)")

    def test_a_misreading_of_the_rows_shows(self, engine, monkeypatch):
        frame = pl.DataFrame({"left": [None, 0, 0], "right": [0, 3, None], "n": [10, 40, 50]})
        assert icfid.check_against_r(frame, weights="n", engine=engine)["agrees"][0]

        def as_left_censored(rows, *_):
            return rows._replace(left=np.maximum(rows.left, 0), left_open=rows.left > 0)

        monkeypatch.setattr("icfid._data.study.read._from_earliest", as_left_censored)
        with pytest.warns(icfid.DataWarning, match="neither end"):
            assert not icfid.check_against_r(frame, weights="n", engine=engine)["agrees"][0]

    def test_four_threads(self):
        need("npsurv")
        code = """
import icfid
from concurrent.futures import ThreadPoolExecutor
def check(seed):
    return icfid.simulate(4, 60, rng=seed).icfid.check_against_r(engine="npsurv")["agrees"][0]
print(sum(ThreadPoolExecutor(4).map(check, range(60))))
"""
        assert run_python(code) == "60"

    def test_a_failure_in_r_names_the_group(self, engine, cosmesis, monkeypatch):
        monkeypatch.setitem(engines._SOURCE, engine, "function(...) stop('no luck')")
        with pytest.raises(
            RuntimeError, match=r"failed on group treatment='radiotherapy'.*no luck"
        ):
            icfid.check_against_r(cosmesis, by="treatment", engine=engine)

    def test_starting_r_leaves_child_processes_their_library_path(self):
        need("npsurv")
        code = """
import os, icfid
before = os.environ.get("LD_LIBRARY_PATH")
icfid.check_against_r(icfid.datasets.cosmesis(), engine="npsurv")
print(os.environ.get("LD_LIBRARY_PATH") == before)
"""
        assert run_python(code) == "True"

    def test_a_missing_package_gives_its_command(self, monkeypatch):
        need("npsurv")
        monkeypatch.setitem(session._INSTALL_PACKAGE, "absent", "this")
        with pytest.raises(ImportError, match=r"needs the R package absent\. Run this"):
            session.start_r("absent")

    @pytest.mark.parametrize(
        ("scores", "r_scores"),
        [("sun", "logrank1"), ("finkelstein", "logrank2"), ("wilcoxon", "wmw")],
    )
    def test_three_groups_against_ictest(self, scores, r_scores):
        robjects = need("interval")
        frame = BATTERY["tied mixture, (L, R]"].load().with_columns(arm=pl.int_range(300) // 100)
        ictest = robjects.r(
            "function(l, r, g, s) "
            "interval::ictest(l, r, factor(g), scores = s, method = 'pclt')$p.value"
        )
        expected = ictest(*(robjects.FloatVector(column.to_list()) for column in frame), r_scores)[
            0
        ]
        found = icfid.logrank(frame, by="arm", scores=scores)
        assert found["p_value"][0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.live_r
class TestAgainstIctest:
    @pytest.fixture
    def frame(self):
        need("interval")
        rows = BATTERY["tied mixture, (L, R]"].load()[:90]
        return rows.with_columns(dose=pl.Series([0.0, 1, 5] * 30))

    @staticmethod
    def ictest(frame, call):
        robjects = need("interval")
        function = robjects.r(f"function(l, r, g) suppressWarnings(as.numeric(interval::{call}))")
        return list(function(*(robjects.FloatVector(column.to_list()) for column in frame)))

    def test_each_groups_score(self, frame):
        found = icfid.logrank(frame, by="dose", per_group=True, closed="right")["score"]
        assert list(found) == pytest.approx(
            self.ictest(frame, "ictest(l, r, factor(g))$U"), abs=1e-4
        )

    def test_trend(self, frame):
        found = icfid.logrank(frame, by="dose", trend=True, closed="right")
        (z,) = self.ictest(frame, "ictest(l, r, g, method = 'pclt')$statistic")
        assert found["z"][0] == pytest.approx(z, abs=1e-4)

    def test_the_exact_permutation_test(self, frame):
        # On tied intervals icfit stops short, which breaks ties between sums of scores.
        few, permutations = icfid.simulate("right_censored", 14, rng=0), 99_999
        few = few.select("left", "right", dose=pl.int_range(14) % 2)
        found = icfid.logrank(few, by="dose", permutations=permutations, rng=0, closed="right")
        (p,) = self.ictest(few, "ictest(l, r, factor(g), method = 'exact.ce')$p.value")
        assert found["p_value"][0] == pytest.approx(p, abs=Z * np.sqrt(p * (2 - p) / permutations))


def test_r_starts_only_when_the_bridge_is_called():
    code = "import icfid, sys; icfid.npmle(icfid.datasets.cosmesis()); print('rpy2' in sys.modules)"
    assert run_python(code) == "False"


@pytest.mark.skipif(os.name == "nt", reason="R need not be on the path there")
@pytest.mark.parametrize(
    ("r", "rpy2", "message"),
    [
        (None, "3.5.17", "needs R.*apt-get install r-base"),
        ((4, 2), None, "needs rpy2.*pip install 'rpy2==3.5.17'"),
        ((4, 5), None, "needs rpy2.*pip install 'rpy2>=3.6'"),
        ((4, 2), "3.6.7", r"could not load R.*3.6.7 on.*R 4.5, and this is R 4.2.*rpy2==3.5.17"),
        ((4, 2), "3.6.4", r"rpy2 3.6.4 could not load R\. Run"),
    ],
)
def test_what_is_missing_comes_with_its_command(monkeypatch, cosmesis, r, rpy2, message):
    def version(name):
        if rpy2 is None:
            raise importlib.metadata.PackageNotFoundError(name)
        return rpy2

    def import_module(name):
        raise OSError("symbol 'R_getVar' not found")

    with monkeypatch.context() as patch:
        patch.setattr(session, "load_rpy2", session.load_rpy2.__wrapped__)
        patch.setattr(session, "r_version", lambda: r)
        missing = importlib.metadata.PackageNotFoundError
        metadata = SimpleNamespace(version=version, PackageNotFoundError=missing)
        surrogate = SimpleNamespace(metadata=metadata, import_module=import_module)
        patch.setattr(session, "importlib", surrogate)
        with pytest.raises(ImportError, match=message):
            icfid.check_against_r(cosmesis)
