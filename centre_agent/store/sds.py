"""The SDS layout: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY. Days count from 1970-01-01."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from protocol.errors import FormatError
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import DAY, MICROSECOND

# A record's time is rounded to the microsecond, which may carry it over an edge.
ROUNDING = MICROSECOND // 2

_FIRST_DAY = date(1970, 1, 1)
_NAME = re.compile(r"(.+)\.D\.([12]\d{3})\.(\d{3})")


def day_path(root: Path, stream: StreamId, day: int) -> Path:
    when = _FIRST_DAY + timedelta(day)
    return _folder(root, stream, str(when.year)) / f"{stream}.D.{when:%Y.%j}"


def split_at_midnight(segment: Segment) -> Iterator[tuple[int, Segment]]:
    first = 0
    while first < len(segment):
        day = (segment.time_of(first) + ROUNDING) // DAY
        stop = segment.index_from((day + 1) * DAY - ROUNDING)
        yield day, segment.slice(first, stop)
        first = stop


def find_days(root: Path, stream: StreamId, days: range) -> list[int]:
    """Those of `days` on which the stream has a file."""
    if len(days) > 366:  # then listing the folders is quicker than asking for each file
        names = (path.name for year in root.iterdir() for path in _files(root, stream, year.name))
        listed = {found[1] for found in map(_parse, names) if found and found[1] in days}
        return [day for day in sorted(listed) if day_path(root, stream, day).is_file()]
    return [day for day in days if day_path(root, stream, day).is_file()]


def find_streams(root: Path) -> set[StreamId]:
    streams = set()
    for pattern in ("*/*/*/*.D/*", "*/*/*.D/*"):  # the second for streams without a network code
        for path in root.glob(pattern):
            found = _parse(path.name)
            if found and found[0] not in streams and path == day_path(root, *found):
                streams.add(found[0])
    return streams


def _folder(root: Path, stream: StreamId, year: str) -> Path:
    return root.joinpath(year, stream.network, stream.station, f"{stream.channel}.D")


def _files(root: Path, stream: StreamId, year: str) -> Iterator[Path]:
    return _folder(root, stream, year).glob(f"{stream}.D.*")


def _parse(name: str) -> tuple[StreamId, int] | None:
    if match := _NAME.fullmatch(name):
        with suppress(FormatError):
            day = (date(int(match[2]), 1, 1) - _FIRST_DAY).days + int(match[3]) - 1
            return StreamId.parse(match[1]), day
    return None
