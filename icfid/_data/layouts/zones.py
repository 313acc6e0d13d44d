"""Keep the clock of times that were written with an offset, which a plain date is compared with."""

import datetime as dt
import zoneinfo
from contextlib import suppress

import numpy as np

from icfid._core.errors import DataWarning, warn
from icfid._data.columns.values import Values
from icfid._data.frames.table import Name


def _offsets(values: Values) -> dict[dt.datetime, dt.timedelta]:
    """Return the offset of each distinct instant."""
    assert values.wall_clock is not None
    known = ~np.isnat(values.array)
    instants, first = np.unique(values.array[known], return_index=True)
    offsets = (values.wall_clock - values.array)[known][first]
    return {
        t.replace(tzinfo=dt.UTC): o
        for t, o in zip(instants.tolist(), offsets.tolist(), strict=True)
    }


def _warn_of_lost_clock(name: Name) -> None:
    warn(
        f"The offsets in {name!r} fit no one time zone, so its times are given in UTC. An `origin` "
        "that is a plain date would count from midnight UTC: give it a time zone.",
        DataWarning,
    )


def zone_of(name: Name, values: Values) -> str:
    """Return a time zone whose clock shows every time as it was written."""
    offsets = _offsets(values)
    hours = next(iter(offsets.values())) // dt.timedelta(hours=1)

    def fits(zone: str) -> bool:
        with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError):
            clock = zoneinfo.ZoneInfo(zone)
            return all(t.astimezone(clock).utcoffset() == o for t, o in offsets.items())
        return False

    fitting = next(filter(fits, (str(values.zone), "UTC", f"Etc/GMT{-hours:+d}")), None)
    if fitting := fitting or next(filter(fits, sorted(zoneinfo.available_timezones())), None):
        return fitting
    _warn_of_lost_clock(name)
    return "UTC"


def as_sortable_text(name: Name, values: Values) -> list[str | None]:
    """Return ISO 8601 with each time's own offset, unless that would sort them wrongly."""
    texts = {
        t.replace(tzinfo=None): t.astimezone(dt.timezone(offset)).isoformat(timespec="microseconds")
        for t, offset in _offsets(values).items()
    }
    if list(texts.values()) != sorted(texts.values()):
        _warn_of_lost_clock(name)
        texts = {t: t.isoformat(timespec="microseconds") + "Z" for t in texts}
    return [texts.get(t) for t in values.array.tolist()]
