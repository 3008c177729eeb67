"""A time, from any of the forms that it comes in."""

import datetime
import re
import zoneinfo
from collections.abc import Iterable
from typing import Any

import numpy as np

from seqproj._columns.text import tidy
from seqproj._support import checks

_1970 = datetime.datetime(1970, 1, 1)

# Such as 20260302, 202603021430 or 20260302143000. No Unix time from 1974 to 2600 has as many digits, in any unit.
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:\.0)?")

# A zone's name, its fixed offset in seconds, or None for each time's own.
Zone = str | float | None


def seconds_of(cell: Any, zone: datetime.tzinfo | None = None) -> float:
    """Since 1970, by the clock of `zone`, or else by its own. A Unix time's own is UTC."""
    if isinstance(cell := _parsed(cell), datetime.datetime):
        there = cell.astimezone(zone) if zone and cell.tzinfo else cell
        return (there.replace(tzinfo=None) - _1970).total_seconds()
    if isinstance(cell, datetime.date):
        return 86400.0 * (cell - _1970.date()).days
    if isinstance(cell, np.datetime64):
        return float(cell.astype("datetime64[us]").astype(np.int64)) / 1e6
    seconds = checks.real("time", float(cell), low=1e8)  # a smaller one is more likely a count of days
    while abs(seconds) > 1e11:  # in thousandths, or finer
        seconds /= 1000
    return seconds_of(datetime.datetime.fromtimestamp(seconds, zone)) if zone else seconds


def _parsed(cell: Any) -> Any:
    if isinstance(cell, datetime.date | np.datetime64):
        return cell
    if isinstance(cell, str) and not cell.strip().replace(".", "", 1).isdigit():
        return datetime.datetime.fromisoformat(tidy(cell))
    return compact_time(cell) or cell


def compact_time(cell: Any) -> datetime.datetime | None:
    """The time that is written as these digits, if one is."""
    if found := _COMPACT.fullmatch(str(cell).strip()):
        try:
            return datetime.datetime(*(int(part or 0) for part in found.groups()))  # type: ignore[arg-type]
        except ValueError:
            pass
    return None


def only_zone(cells: Iterable[Any]) -> Zone:
    """The zone of all these times, if they have one and the same."""
    zones = set[Zone]()
    for time in map(_parsed, cells):
        own = getattr(time, "tzinfo", None)
        name = getattr(own, "key", None) or getattr(own, "zone", None)  # as zoneinfo and pytz call it
        zones.add(None if own is None else name if name and name != "UTC" else time.utcoffset().total_seconds())
    return zones.pop() if len(zones) == 1 else None


def tzinfo_of(zone: Zone) -> datetime.tzinfo | None:
    if isinstance(zone, str):
        return zoneinfo.ZoneInfo(zone)
    return None if zone is None else datetime.timezone(datetime.timedelta(seconds=zone))
