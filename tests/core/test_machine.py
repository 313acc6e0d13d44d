import os
import sys

import pytest

from icfid._core import machine as _machine
from tests.helpers import run_python


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "memory.max": "max",
                "slurm/job/memory.max": "3000000",
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "50000 100000",
                "slurm/job/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job",
            {
                "memory/slurm/memory.limit_in_bytes": "3000000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/slurm/job/cpu.cfs_quota_us": "100000",
                "cpu/slurm/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_nested_control_groups_bind(monkeypatch, tmp_path, own, files):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_OWN_CGROUPS", tmp_path / "own")
    for name in ("_installed_memory", "_cpu_quota"):
        monkeypatch.setattr(_machine, name, getattr(_machine, name).__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (_machine.memory_bytes(), _machine.usable_cores()) == (3e6, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="sets RLIMIT_AS")
def test_a_limit_on_address_space_is_met_with_advice():
    code = """
import icfid, numpy as np, resource
fit = icfid.datasets.cosmesis().icfid.fit(rng=0)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.RLIM_INFINITY))
try:
    fit.survival(np.arange(35_000) / 1000)
except MemoryError as error:
    print(error)
"""
    assert "Ask for fewer times" in run_python(code)
