"""Find the memory and the cores that this process may use, and refuse work that cannot fit."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from icfid._core.errors import warn

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_ASSUMED_MEMORY = 16e9


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield this process's control group and all above it, since a limit on any one binds."""
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = _CGROUPS / (controller if controllers else "")
            relative = Path(path.lstrip("/"))
            yield from (root / folder for folder in (relative, *relative.parents))


def _numbers_in(*files: Path) -> list[float]:
    """Return the files' numbers, or none if a file is absent or says that there is no limit."""
    with suppress(OSError, ValueError):
        numbers = [float(word) for file in files for word in file.read_text().split()]
        return numbers if all(number > 0 for number in numbers) else []
    return []


@cache
def _installed_memory() -> float:
    try:
        limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    except (AttributeError, ValueError, OSError):
        limits = [_ASSUMED_MEMORY]
    for folder in _cgroup_folders("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
    return min(limits)


def _address_space_left() -> float:
    """Return what `ulimit -v` still allows."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return float(limit)


def memory_bytes() -> float:
    return min(_installed_memory(), _address_space_left())


@cache
def _cpu_quota() -> float:
    quotas = [math.inf]
    for folder in _cgroup_folders("cpu"):
        old_files = folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        if len(quota := _numbers_in(folder / "cpu.max") or _numbers_in(*old_files)) == 2:
            quotas.append(quota[0] / quota[1])
    return min(quotas)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


def require_memory(needed: float, what: str, remedy: str) -> None:
    memory = memory_bytes()
    message = (
        f"{what} would take about {needed / 1e9:,.1f} GB, and this process may use "
        f"{memory / 1e9:,.1f} GB. {remedy}"
    )
    if needed > memory:
        raise MemoryError(message)
    if needed > memory / 2:
        warn(message, RuntimeWarning)


def check_table(times: int, draws: int, rows: int) -> None:
    """Check a table of `rows` in all, read from `draws` at `times` in one group at a time."""
    require_memory(
        32.0 * times * draws + 100.0 * rows,
        f"A table of {rows:,} rows, read from {draws:,} draws at {times:,} times,",
        "Ask for fewer times, or lower `draws`.",
    )
