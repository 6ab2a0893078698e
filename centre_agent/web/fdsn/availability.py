"""fdsnws-availability: the spans that the archive holds, from its index alone."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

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
# Each column's width in text, and its unit and type in GeoCSV.
_COLUMNS = {
    **{
        name: (len(name), "unitless", "string")
        for name in ("Network", "Station", "Location", "Channel", "Quality")
    },
    "SampleRate": (10, "hertz", "float"),
    **dict.fromkeys(("Earliest", "Latest"), (27, "ISO_8601", "datetime")),
    "Updated": (20, "ISO_8601", "datetime"),
    "TimeSpans": (9, "unitless", "integer"),
    "Restriction": (11, "unitless", "string"),
}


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
    if order != _ORDERS[0]:
        sources.sort(
            key=lambda s: len(s.spans) if "count" in order else s.updated, reverse="desc" in order
        )
    left_out = {name for name in ("Quality", "SampleRate") if name.lower() in merge}
    if not is_extent:
        left_out |= {"TimeSpans", "Restriction", *["Updated"] * (not request["show"])}
    columns = [name for name in _COLUMNS if name not in left_out]
    rows = (
        _row(s, span) for s in sources for span in ([_whole(s.spans)] if is_extent else s.spans)
    )
    limited = (
        {name: row[name] for name in columns}
        for row in islice(rows, max(request["limit"], 0) or None)
    )
    kind = request["format"]
    if not sources:
        return Reply("text/plain", iter(()))
    if kind == "json":
        return Reply("application/json", _json(limited, home.clock(), is_extent))
    return Reply("text/csv" if kind == "geocsv" else "text/plain", _lines(limited, columns, kind))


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


def _row(source: _Source, span: Span) -> dict[str, Any]:
    stream = source.stream
    values = (
        *(stream.network, stream.station, stream.location, stream.channel, "D", source.rate),
        *(f"{fdsn_time(time)}Z" for time in span),
        *(f"{fdsn_time(source.updated)[:19]}Z", len(source.spans), "OPEN"),
    )
    return dict(zip(_COLUMNS, values, strict=True))


def _lines(rows: Iterator[dict[str, Any]], columns: list[str], kind: str) -> Iterator[bytes]:
    if kind == "geocsv":
        units, types = ("|".join(str(_COLUMNS[name][n]) for name in columns) for n in (1, 2))
        head = [
            "#dataset: GeoCSV 2.0",
            "#delimiter: |",
            f"#field_unit: {units}",
            f"#field_type: {types}",
        ]
        yield "\n".join([*head, "|".join(columns), ""]).encode()
    elif kind == "text":
        yield f"#{' '.join(name.ljust(_COLUMNS[name][0]) for name in columns).rstrip()}\n".encode()
    for row in rows:
        if kind == "geocsv":
            line = "|".join(map(str, row.values()))
        elif kind == "text":
            cells = (
                str(value or "--").ljust(_COLUMNS[name][0] + (name == "Network"))
                for name, value in row.items()
            )
            line = " ".join(cells).rstrip()
        else:
            line = " ".join(
                [
                    *(row[name] or "--" for name in columns[:4]),
                    row["Earliest"][:-1],
                    row["Latest"][:-1],
                ]
            )
        yield f"{line}\n".encode()


def _json(rows: Iterator[dict[str, Any]], now: int, is_extent: bool) -> Iterator[bytes]:
    def named(row: dict[str, Any]) -> dict[str, Any]:
        return {
            "timespanCount" if n == "TimeSpans" else n.lower(): value for n, value in row.items()
        }

    def source_of(row: dict[str, Any]) -> dict[str, Any]:
        return {
            name: v
            for name, v in named(row).items()
            if is_extent or name not in ("earliest", "latest")
        }

    yield f'{{"created": "{fdsn_time(now)[:19]}Z", "version": 1.0, "datasources": ['.encode()
    for place, (source, own) in enumerate(groupby(rows, source_of)):
        if not is_extent:
            source = source | {"timespans": [[row["Earliest"], row["Latest"]] for row in own]}
        yield f"{',' * bool(place)}\n{json.dumps(source)}".encode()
    yield b"\n]}\n"
