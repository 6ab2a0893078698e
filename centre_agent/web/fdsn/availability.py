"""fdsnws-availability: the spans that the archive holds, from its index alone."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, NamedTuple

from centre_agent.home import Home
from centre_agent.web.fdsn.query import (
    NODATA,
    STREAMS,
    Parameter,
    Query,
    Reply,
    fdsn_time,
)
from centre_agent.web.fdsn.waveforms import QUALITY, by_window, selected
from centre_agent.web.wire import RequestError
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

VERSION = "1.0.0"
_ORDERS = (
    "nslc_time_quality_samplerate",
    "latestupdate",
    "latestupdate_desc",
    "timespancount",
    "timespancount_desc",
)
PARAMETERS = (
    *STREAMS,
    QUALITY,
    Parameter("merge", "string", default=""),
    Parameter("mergegaps", "double", default=0.0, low=0, high=1e9),
    Parameter("orderby", "string", default=_ORDERS[0], options=_ORDERS),
    Parameter("limit", "int", default=0, low=-1e12, high=1e12),
    Parameter("show", "string", options=("latestupdate",)),
    Parameter("includerestricted", "boolean", default=False),
    Parameter("format", "string", default="text", options=("text", "geocsv", "json", "request")),
    NODATA,
)


class _Column(NamedTuple):
    width: int  # in text
    unit: str = "unitless"  # in GeoCSV, as is the next
    type: str = "string"


_CODES = ("Network", "Station", "Location", "Channel")
_COLUMNS = {
    **{name: _Column(len(name)) for name in (*_CODES, "Quality")},
    "SampleRate": _Column(10, "hertz", "float"),
    "Earliest": _Column(27, "ISO_8601", "datetime"),
    "Latest": _Column(27, "ISO_8601", "datetime"),
    "Updated": _Column(20, "ISO_8601", "datetime"),
    "TimeSpans": _Column(9, type="integer"),
    "Restriction": _Column(11),
}
_Row = dict[str, Any]  # by column


@dataclass
class _Source:
    stream: StreamId
    rate: float
    spans: list[Span]  # from the first sample to the last
    updated: int


def query(home: Home, request: Query) -> Reply:
    return _reply(home, request, is_extent=False)


def extent(home: Home, request: Query) -> Reply:
    return _reply(home, request, is_extent=True)


def _reply(home: Home, request: Query, *, is_extent: bool) -> Reply:
    merge = set(filter(None, request["merge"].lower().split(",")))
    if not merge <= {"quality", "samplerate", "overlap"}:
        raise RequestError("merge must be a list of quality, samplerate and overlap")
    sources, order = _sources(home, request, merge, is_extent), request["orderby"]
    if not sources:
        return Reply("text/plain", iter(()))
    if order.startswith("timespancount"):
        sources.sort(key=lambda source: len(source.spans), reverse=order.endswith("_desc"))
    elif order.startswith("latestupdate"):
        sources.sort(key=lambda source: source.updated, reverse=order.endswith("_desc"))
    left_out = {name for name in ("Quality", "SampleRate") if name.lower() in merge}
    if not is_extent:
        left_out |= {"TimeSpans", "Restriction"}
        if not request["show"]:
            left_out.add("Updated")
    columns = [name for name in _COLUMNS if name not in left_out]
    every = (
        _row(source, span, columns)
        for source in sources
        for span in ([_whole(source.spans)] if is_extent else source.spans)
    )
    rows = islice(every, max(request["limit"], 0) or None)
    match request["format"]:
        case "json":
            return Reply("application/json", _json(rows, home.clock(), is_extent))
        case "geocsv":
            return Reply("text/csv", _encoded(_geocsv(rows, columns)))
        case "request":
            return Reply("text/plain", _encoded(map(_request_line, rows)))
    return Reply("text/plain", _encoded(_text(rows, columns)))


def _sources(home: Home, request: Query, merge: set[str], is_extent: bool) -> list[_Source]:
    found: dict[tuple[StreamId, float], _Source] = {}
    count, most = 0, home.settings.http.most_spans
    for window, streams in by_window(selected(home, request)).items():
        for held in home.archive.index.holdings(streams, window):
            key = held.stream, 0 if "samplerate" in merge else held.rate
            source = found.setdefault(key, _Source(held.stream, held.rate, [], 0))
            source.updated, period = max(source.updated, held.updated), round(SECOND / held.rate)
            source.spans += [
                Span(a, max(a, b - (MICROSECOND if b == window.end else period)))
                for a, b in held.spans
            ]
            if not is_extent and (count := count + len(held.spans)) > most:
                raise RequestError(
                    f"that is more than {most:,} spans; ask for less, or for extents", 413
                )
    for source in found.values():
        source.spans.sort()
        if request["mergegaps"] or merge & {"overlap", "samplerate"}:
            slack = round(SECOND * max(request["mergegaps"] + 1 / source.rate, 1.5 / source.rate))
            joined = SpanSet((start, end + 1) for start, end in source.spans).bridged(slack)
            source.spans = [Span(start, end - 1) for start, end in joined]
    return [found[key] for key in sorted(found)]


def _whole(spans: list[Span]) -> Span:
    return Span(spans[0].start, max(span.end for span in spans))


def _row(source: _Source, span: Span, columns: list[str]) -> _Row:
    stream = source.stream
    values = (
        *(stream.network, stream.station, stream.location, stream.channel, "D", source.rate),
        *(f"{fdsn_time(time)}Z" for time in span),
        *(f"{fdsn_time(source.updated)[:19]}Z", len(source.spans), "OPEN"),
    )
    return {name: value for name, value in zip(_COLUMNS, values, strict=True) if name in columns}


def _encoded(lines: Iterator[str]) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in lines)


def _text(rows: Iterator[_Row], columns: list[str]) -> Iterator[str]:
    widths = [_COLUMNS[name].width for name in columns]
    yield "#" + " ".join(map(str.ljust, columns, widths)).rstrip()
    widths[0] += len("#")
    for row in rows:
        cells = (str(value or "--") for value in row.values())
        yield " ".join(map(str.ljust, cells, widths)).rstrip()


def _geocsv(rows: Iterator[_Row], columns: list[str]) -> Iterator[str]:
    yield "#dataset: GeoCSV 2.0"
    yield "#delimiter: |"
    yield "#field_unit: " + "|".join(_COLUMNS[name].unit for name in columns)
    yield "#field_type: " + "|".join(_COLUMNS[name].type for name in columns)
    yield "|".join(columns)
    for row in rows:
        yield "|".join(map(str, row.values()))


def _request_line(row: _Row) -> str:
    """As dataselect takes it."""
    times = (row[name].removesuffix("Z") for name in ("Earliest", "Latest"))
    return " ".join([*(row[name] or "--" for name in _CODES), *times])


def _json(rows: Iterator[_Row], now: int, is_extent: bool) -> Iterator[bytes]:
    def source_of(row: _Row) -> dict[str, Any]:
        return {
            "timespanCount" if name == "TimeSpans" else name.lower(): value
            for name, value in row.items()
            if is_extent or name not in ("Earliest", "Latest")
        }

    yield f'{{"created": "{fdsn_time(now)[:19]}Z", "version": 1.0, "datasources": ['.encode()
    for place, (source, own) in enumerate(groupby(rows, source_of)):
        if not is_extent:
            source = source | {"timespans": [[row["Earliest"], row["Latest"]] for row in own]}
        yield f"{',' if place else ''}\n{json.dumps(source)}".encode()
    yield b"\n]}\n"
