"""ZMAP's columns: longitude, latitude, year, month, day, magnitude, depth, hour, minute, second.

It has no heading and no mark. A file is taken for one only if its first lines fit those columns.
"""

import math
from datetime import UTC, datetime

from centre_agent.formats.catalogues._records import (
    Format,
    Head,
    lines_of,
    magnitude,
    reporting,
    time_of,
)
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from protocol.errors import FormatError
from protocol.times import SECOND, from_datetime

_WIDTHS = (9, 10, 13)  # without seconds; usual; with errors


def _is_zmap(head: Head) -> bool:
    try:
        return bool([_hypocentre(line) for line in head.lines[:3]])
    except (FormatError, ValueError, OverflowError):
        return False


def _read(data: bytes) -> Bulletin:
    bulletin = Bulletin("")
    for line in lines_of(data):
        if line.text:
            with reporting(line, bulletin):
                bulletin.hypocentres.append(_hypocentre(line.text))
    return bulletin


def _hypocentre(line: str) -> Hypocentre:
    values = [float(word) for word in line.split()]
    if len(values) not in _WIDTHS:
        raise FormatError(f"it has {len(values)} values, where ZMAP has 10 or 13")
    longitude, latitude, year, month, day, size, depth, hour, minute, second = [*values, 0][:10]
    if year < 1000 or math.isnan(latitude) or any(n % 1 for n in (month, day, hour, minute)):
        raise ValueError
    time = time_of([f"{n:.0f}" for n in (year // 1, month, day, hour, minute)], second)
    if year % 1 and not second % 1 and abs((finer := _decimal_year(year)) - time) < SECOND:
        time = finer  # ObsPy writes whole seconds, and the rest only in the year
    return Hypocentre(
        time, latitude, longitude, None if math.isnan(depth) else depth, magnitude(size)
    )


def _decimal_year(year: float) -> int:
    start, end = (from_datetime(datetime(int(year) + n, 1, 1, tzinfo=UTC)) for n in (0, 1))
    return start + round(year % 1 * (end - start) / 10**6) * 10**6


FORMAT = Format("ZMAP list", _is_zmap, _read)
