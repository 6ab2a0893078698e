"""The stations: their map, and each one's instruments and coverage."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from centre_agent.earth.frame import Frame
from centre_agent.earth.periods import Period
from centre_agent.formats.metadata import Position
from centre_agent.home import Home
from centre_agent.products.continuous import Coverage
from centre_agent.products.maps import StationMap, sites
from centre_agent.products.product import digest
from centre_agent.products.records import SEISMIC
from centre_agent.store.inventory import exporting
from centre_agent.store.inventory.epochs import row_of
from centre_agent.store.inventory.history import ChannelEpoch
from centre_agent.store.schema import Epoch
from centre_agent.web.context import RequestContext, Resource, not_found
from centre_agent.web.fdsn import station as fdsn_station
from centre_agent.web.fdsn.query import Query
from centre_agent.web.render import page
from protocol.errors import FormatError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.times import DAY

_COVERED = 30 * DAY
_LISTED_DAYS = 14


class Target(NamedTuple):
    """A station on a map, in thousandths of its side from the top left."""

    station: str
    x: int
    y: int


class Instrument(NamedTuple):
    epoch: Epoch
    sensor: str
    sensitivity: float | None
    unit: str


def network(context: RequestContext) -> Resource:
    home, known = context.home, sites(context.home)
    today = context.around(home.clock())
    lately = home.archive.index.streams(Span(today.before.span.start, today.span.end))
    return page(
        context,
        "stations.html",
        stations=home.inventory.sites(codes(home)),
        recent={stream.station_code for stream in lately},
        targets=targets(StationMap().frame(known), known),
    )


def network_map(context: RequestContext) -> Resource:
    return context.picture(StationMap())


def station(context: RequestContext, code: str) -> Resource:
    home, known, held = context.home, sites(context.home), extents(context.home, code)
    if context.live and (time := context.form.time("day")) is not None:
        return context.redirect(f"stations/{code}/{context.around(time)}.html")
    history = home.inventory.history(code)
    epochs = [e for e in exporting.epochs_of(history, held) if history.epochs(e.channel.stream)]
    nodes = map(home.inventory.node_of, home.inventory.epochs([code]))
    named = (site.name for site in reversed(history.site_epochs))
    name = next(filter(None, named), None) or next((n.station.site.name for n in nodes if n), None)
    return page(
        context,
        "station.html",
        code=code,
        name=name or "",
        site=home.inventory.site(code),
        targets=targets(StationMap(code).frame(known), known),
        instruments=[_instrument(home, epoch) for epoch in epochs],
        extents=held,
        days=days_of(context, code),
    )


def station_file(context: RequestContext, code: str, name: str) -> Resource:
    held = extents(context.home, code)
    if name == "map.png":
        return context.picture(StationMap(code))
    if name != "station.xml":
        raise not_found()
    network, _, station = code.partition(".")
    asked = [("network", network or "--"), ("station", station), ("level", "response")]
    query = Query(fdsn_station.PARAMETERS, asked)
    return Resource(
        "application/xml",
        lambda: fdsn_station.query(context.home, query).pieces,
        digest(context.home.inventory.stamp([code]), list(held)),
        f"{code.strip('.')}.xml",
    )


def coverage(context: RequestContext, code: str) -> Resource:
    """Of the last 30 days that its record reaches into, as far as they have passed."""
    held = extents(context.home, code)
    first = min((span.start for span in held.values()), default=0)
    last = max((span.end for span in held.values()), default=1)
    day, hour = context.around(last - 1).span, context.around(context.home.clock(), "hour").span
    start = context.around(max(first, day.end - _COVERED)).span.start
    window = Span(start, min(day.end, max(hour.start, last)))
    return context.picture(Coverage(tuple(held), window, context.place))


def codes(home: Home) -> list[str]:
    """Of every station that has coordinates or samples."""
    recorded = {stream.station_code for stream in home.archive.index.streams(ALL_TIME)}
    return sorted(recorded | set(filter(_is_code, sites(home))))


def extents(home: Home, code: str) -> dict[StreamId, Span]:
    """Of a station that is known."""
    if not _is_code(code):
        raise not_found()
    found = home.archive.index.extents(home.archive.streams_of(code, ALL_TIME))
    if not (found or home.inventory.site(code)):
        raise not_found()
    return found


def days_of(context: RequestContext, code: str) -> list[Period]:
    """The last that have seismograms, the latest first."""
    streams = [stream for stream in extents(context.home, code) if stream.matches_channel(SEISMIC)]
    return list(islice(recorded_days(context, streams), days_listed(context)))


def days_listed(context: RequestContext) -> int:
    return context.copy.days if context.copy else _LISTED_DAYS


def recorded_days(context: RequestContext, streams: list[StreamId]) -> Iterator[Period]:
    """From the latest back."""
    end = ALL_TIME.end
    while (last := context.home.archive.index.last(streams, end)) is not None:
        yield (day := context.around(last))
        end = day.span.start


def targets(frame: Frame, known: dict[str, Position]) -> list[Target]:
    points = {code: frame.project(site.latitude, site.longitude) for code, site in known.items()}
    return [
        Target(code, round(1000 * float(x)), round(1000 * (1 - float(y))))
        for code, (x, y) in points.items()
        if 0 < x < 1 and 0 < y < 1 and _is_code(code)
    ]


def _is_code(code: str) -> bool:
    try:
        return bool(StreamId.parse(f"{code}..Z"))
    except FormatError:
        return False


def _instrument(home: Home, epoch: ChannelEpoch) -> Instrument:
    channel, node = epoch.channel, epoch.response_row and home.inventory.node_of(epoch.response_row)
    sensor: Any = node and node.channel.sensor
    about = sensor and (sensor.description or sensor.model or sensor.type)
    if not about and channel.sensor and channel.sensor.period:
        about = f"{channel.sensor.period:.4g} s, h = {channel.sensor.damping:.3g}"
    overall = getattr(home.inventory.response_in(epoch), "instrument_sensitivity", None)
    value, unit = (overall.value, overall.input_units or "") if overall else (None, "")
    return Instrument(row_of(channel, None), about or "", value, unit.lower())
