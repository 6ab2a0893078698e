"""The SDS layout: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY. Days count from 1970-01-01."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from protocol.errors import FormatError
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import DAY, MICROSECOND, to_datetime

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
        yield day, segment if stop - first == len(segment) else segment.slice(first, stop)
        first = stop


def find_days(root: Path, stream: StreamId, days: range) -> list[int]:
    """Those of `days` on which the stream has a file."""
    if len(days) > 366:  # then listing the folders is quicker than asking for each file
        names = (path.name for year in root.iterdir() for path in _files(root, stream, year.name))
        listed = {found[1] for found in map(_parse, names) if found and found[1] in days}
        return [day for day in sorted(listed) if day_path(root, stream, day).is_file()]
    return [day for day in days if day_path(root, stream, day).is_file()]


def find_streams(root: Path) -> set[StreamId]:
    return _streams_in(root, _folders(root))


def find_files(root: Path) -> Iterator[tuple[StreamId, int]]:
    for path in (path for folder in _folders(root) for path in folder.glob("*")):
        if (found := _parse(path.name)) and path == day_path(root, *found):
            yield found


def find_station_streams(root: Path, station: str, span: Span) -> set[StreamId]:
    """Those with files in the years of `span`, or of the days next to it."""
    first, last = (to_datetime(time).year for time in (span.start - 2 * DAY, span.end + 2 * DAY))
    years = [year for year in root.iterdir() if str(first) <= year.name <= str(last)]
    return _streams_in(
        root, [f for y in years for f in y.joinpath(*station.split(".")).glob("*.D")]
    )


def _folders(root: Path) -> list[Path]:
    """The second pattern is for streams without a network code."""
    return [*root.glob("*/*/*/*.D"), *root.glob("*/*/*.D")]


def _streams_in(root: Path, folders: list[Path]) -> set[StreamId]:
    streams: dict[str, StreamId] = {}
    for folder in filter(Path.is_dir, folders):
        for name in os.listdir(folder):  # noqa: PTH208  (most names need no Path)
            code = name.partition(".D.")[0]
            found = None if code in streams else _parse(name)
            if found and folder / name == day_path(root, *found):
                streams[str(found[0])] = found[0]
    return set(streams.values())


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
