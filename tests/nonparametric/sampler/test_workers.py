"""Where and in what order the work runs never changes a result."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster

import icfid
from tests.helpers import Z, assert_same_numbers, column

OPTIONS = {"by": "site", "rng": 3, "draws": 400}


@pytest.fixture(scope="module")
def sites():
    return icfid.simulate(4, 480, rng=0).with_columns(site=np.arange(480) % 12)


@pytest.fixture(scope="module")
def expected(sites):
    return icfid.survival(sites, n_jobs=1, **OPTIONS)


@pytest.mark.parametrize("n_jobs", [2, 5, -1])
def test_threads(sites, expected, n_jobs):
    assert icfid.survival(sites, n_jobs=n_jobs, **OPTIONS).equals(expected)


def test_row_order_and_library(sites, expected):
    shuffled = sites.sample(fraction=1, shuffle=True, seed=0).to_pandas()
    assert_same_numbers(shuffled.icfid.survival(**OPTIONS), expected)


def test_other_groups_change_nothing(sites, expected):
    alone = icfid.survival(sites.filter(site=5), **OPTIONS)
    assert alone.equals(expected.filter(site=5))


def test_groups_with_equal_data_are_independent(cosmesis):
    twice = pl.concat([cosmesis.with_columns(g=k) for k in (0, 1)])
    fit = icfid.fit(twice, by="g", draws=20_000, rng=0)
    first, second = column(fit.draws(20), "interpolated").reshape(2, -1)
    ess = fit.diagnostics()["ess_bulk"].min()
    assert abs(np.corrcoef(first, second)[0, 1]) < Z / np.sqrt(min(ess, first.size))


@pytest.mark.usefixtures("unseeded")
def test_rng_follows_spec_7(cosmesis):
    def run(rng):
        return icfid.cdf(cosmesis, times=20, draws=50, rng=rng)

    generator = np.random.default_rng(5)
    assert run(5).equals(run(generator))
    assert not run(5).equals(run(generator))
    assert run(5).equals(run(np.random.SeedSequence(5)))
    assert not run(None).equals(run(None))


def test_progress_is_shown_on_request_and_not_in_a_pipe(cosmesis, capsys):
    icfid.fit(cosmesis, draws=100, rng=0)
    assert capsys.readouterr().err == ""
    icfid.fit(cosmesis, draws=100, rng=0, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_that_would_take_hours(n_jobs):
    code = f"""
import icfid, numpy as np, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
icfid.fit(icfid.simulate(rng=0), draws=10, rng=0)
frame = icfid.simulate(4, 50_000, rng=0).with_columns(g=np.arange(50_000) % 3)
try:
    print("started", flush=True)
    icfid.fit(frame, by="g", burn=10**9, rng=0, n_jobs={n_jobs})
except KeyboardInterrupt:
    print("stopped", threading.active_count())
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "stopped 1\n"
        finally:
            child.kill()


def _sabotaged(function, job, victim, marker):
    if victim in job.name:
        if marker is None:
            raise OSError("disk on fire")
        if not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
    return function(job)


class Saboteur(Executor):
    """Makes one group's task raise; or, given a marker file, kill its worker once."""

    def __init__(self, executor, victim, marker=None):
        self.executor, self.victim, self.marker = executor, victim, marker

    def submit(self, function, job):
        return self.executor.submit(_sabotaged, function, job, self.victim, self.marker)


def test_a_thread_pool(sites, expected):
    with ThreadPoolExecutor(2) as pool:
        assert icfid.survival(sites, executor=pool, **OPTIONS).equals(expected)
        assert pool.submit(int).result() == 0  # it is the caller's to shut down


def test_a_broken_process_pool_costs_no_result(sites, expected, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        executor = Saboteur(pool, "site=7", tmp_path / "died")
        with pytest.warns(RuntimeWarning, match="5 groups are sampled here"):
            assert icfid.survival(sites, executor=executor, **OPTIONS).equals(expected)


class TestOnADaskCluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def executor():
        options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client.get_executor()

    def test_results_equal_local_ones(self, sites, expected, executor):
        assert icfid.survival(sites, executor=executor, **OPTIONS).equals(expected)

    def test_a_failure_names_its_group(self, sites, executor):
        with pytest.raises(RuntimeError, match=r"group site=7 failed.*disk on fire"):
            icfid.survival(sites, executor=Saboteur(executor, "site=7"), **OPTIONS)

    def test_a_worker_that_dies_costs_no_result(self, sites, expected, executor, tmp_path):
        marker = tmp_path / "died"
        found = icfid.survival(sites, executor=Saboteur(executor, "site=7", marker), **OPTIONS)
        assert marker.exists()
        assert found.equals(expected)
