"""Progress bars for long work, in a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from icfid._core.errors import can_write_messages, someone_is_watching

SECONDS_BEFORE_BAR = 2.0
_THOUSAND = 1_000  # from which a count is written as 1.28k


def idle_bar() -> Any:
    """Even a disabled tqdm starts a thread, and fixes the start method of multiprocessing."""
    return SimpleNamespace(total=0, update=int)


@contextmanager
def progress_bar(
    work: str, unit: str, total: int | None = None, wanted: bool | None = None
) -> Iterator[Any]:
    """Yield a bar, or an idle one. Unless it is `wanted`, it shows once the work is slow."""
    if not (someone_is_watching() if wanted is None else wanted and can_write_messages()):
        yield idle_bar()
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        desc=work,
        unit=f" {unit}",
        unit_scale=(total or 0) >= _THOUSAND,
        delay=0.0 if wanted else SECONDS_BEFORE_BAR,
        leave=bool(wanted),
    ) as bar:
        yield bar


def with_progress(work: str, unit: str, items: Sequence[Any]) -> Iterator[Any]:
    """One item alone gets no bar, so that the work within it can have one."""
    with progress_bar(work, unit, len(items), None if len(items) > 1 else False) as bar:
        for item in items:
            yield item
            bar.update()
