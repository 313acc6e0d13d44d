"""Long work shows a progress bar, in a terminal or a notebook."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from icfid._core.errors import can_write_messages, someone_is_watching

SECONDS_BEFORE_BAR = 2.0
_THOUSAND = 1_000  # from which a count is written as 1.28k


@contextmanager
def progress_bar(
    work: str, unit: str, total: int | None = None, wanted: bool | None = None
) -> Iterator[Any]:
    """Yield a tqdm bar, or None. Unless it is `wanted`, it appears only once the work is slow."""
    if not (someone_is_watching() if wanted is None else wanted and can_write_messages()):
        yield None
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
