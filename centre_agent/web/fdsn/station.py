"""fdsnws-station: the inventory as StationXML or text."""

import copy
import io
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Position
from centre_agent.home import Home
from centre_agent.store.inventory.epochs import position_of
from centre_agent.store.schema import Epoch, Site
from centre_agent.web.fdsn.query import AREA, NODATA, STREAMS, Parameter, Query, Reply, Selection
from centre_agent.web.wire import RequestError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.times import LIMIT, parse_time

VERSION = "1.1.0"
PARAMETERS = (
    *STREAMS,
    *(
        Parameter(end + side, "dateTime")
        for end in ("start", "end")
        for side in ("before", "after")
    ),
    *AREA,
    Parameter(
        "level", "string", default="station", options=("network", "station", "channel", "response")
    ),
    Parameter("matchtimeseries", "boolean", default=False),
    Parameter("includerestricted", "boolean", default=True),
    Parameter("format", "string", default="xml", options=("xml", "text")),
    NODATA,
)
_AT_ONCE = 20  # stations
_UNDATED = parse_time("1900-01-01")  # readers expect every epoch to have a start


class _Station(NamedTuple):
    code: str
    place: Position
    epochs: list[Epoch]


def query(home: Home, request: Query) -> Reply:
    level, most = request["level"], home.settings.http.most_responses
    if request["format"] == "text" and level == "response":
        raise RequestError("responses are served only as XML")
    stations = [s for s in _selected(home, request) if request.surrounds(s.place)]
    if level == "response" and sum(len(station.epochs) for station in stations) > most:
        raise RequestError(f"that is more than {most:,} responses; ask for fewer channels", 413)
    if request["format"] == "text":
        stations = [station for station in stations if station.epochs or level != "channel"]
        return Reply("text/plain", _text(_networks(home, stations, level), level))
    return Reply(
        "application/xml", _xml(_networks(home, stations, level), level, home.settings.name)
    )


def _selected(home: Home, request: Query) -> Iterator[_Station]:
    epochs: dict[str, list[Epoch]] = defaultdict(list)
    with Session(home.engine) as session:
        rows = list(session.scalars(select(Epoch).order_by(Epoch.stream, Epoch.start)))
        codes = [code for code in session.scalars(select(Site.station)) if not code.startswith(".")]
    described = {row.stream for row in rows}
    # A station that was only given coordinates still has channels: those in the archive.
    for stream in home.archive.index.streams(ALL_TIME):
        if str(stream) not in described:
            rows.append(
                Epoch(stream=str(stream), station=stream.station_code, start=-LIMIT, end=LIMIT)
            )
    if request["matchtimeseries"]:
        held = _with_samples(home, request)
        rows, codes = [row for row in rows if row.stream in held], []
    for row in rows:
        epochs[row.station].append(row)
    for code, site in sorted(home.inventory.sites({*codes, *epochs}).items()):
        own = [s for s in request.selections if s.matches_codes(*code.split("."))]
        if not own:
            continue
        kept = [row for row in epochs[code] if _is_dated(request, row) and _is_wanted(own, row)]
        is_bare = not epochs[code] and any(s.codes[2:] == ("*", "*") for s in own)
        place = site or next(filter(None, map(position_of, kept)), None)
        if place and (kept or is_bare):
            yield _Station(code, place, kept)


def _with_samples(home: Home, request: Query) -> set[str]:
    index, found = home.archive.index, set()
    for each in request.selections:
        streams = list(filter(each.matches, index.streams(each.window)))
        for held in index.holdings(streams, each.window):
            if held.covered().overlapping(each.window):
                found.add(str(held.stream))
    return found


def _is_wanted(selections: list[Selection], row: Epoch) -> bool:
    stream, span = StreamId.parse(row.stream), Span(row.start, row.end)
    return any(each.matches(stream) and each.window.overlaps(span) for each in selections)


def _is_dated(request: Query, row: Epoch) -> bool:
    for name, time in (("start", row.start), ("end", row.end)):
        before, after = request[f"{name}before"], request[f"{name}after"]
        if (before is not None and time >= before) or (after is not None and time <= after):
            return False
    return True


def _networks(home: Home, stations: list[_Station], level: str) -> Iterator[Any]:
    """ObsPy's, a few stations at a time. What an imported file says of each is kept."""
    from obspy.core.inventory import Network

    with Session(home.engine) as session:
        totals = Counter(name.partition(".")[0] for name in session.scalars(select(Site.station)))
    for code, group in groupby(stations, lambda station: station.code.partition(".")[0]):
        own = list(group)
        rows = [row for station in own for row in station.epochs]
        known = next(filter(None, map(home.inventory.node_of, rows)), None)
        shown = [] if level == "network" else own
        for first in range(0, len(shown) or 1, _AT_ONCE):
            network = copy.copy(known.network) if known else Network(code)
            _date(network, rows)
            if not network.total_number_of_stations:
                network.total_number_of_stations = max(totals[code], len(own))
            network.selected_number_of_stations = len(own)
            network.stations = [_station(home, s, level) for s in shown[first : first + _AT_ONCE]]
            yield network


def _station(home: Home, station: _Station, level: str) -> Any:
    from obspy.core import inventory

    place, name = station.place, station.code.partition(".")[2]
    known = next(filter(None, map(home.inventory.node_of, reversed(station.epochs))), None)
    if known:
        node = copy.copy(known.station)
    else:
        node = inventory.Station(name, 0, 0, 0, site=inventory.Site(name))
    _put(node, place)
    _date(node, station.epochs)
    node.selected_number_of_channels = len(station.epochs)
    node.channels = (
        [] if level == "station" else [_channel(home, row, place) for row in station.epochs]
    )
    return node


def _channel(home: Home, row: Epoch, site: Position) -> Any:
    from obspy.core.inventory import Channel

    stream = StreamId.parse(row.stream)
    if known := home.inventory.node_of(row):
        node = copy.copy(known.channel)
    else:
        node = Channel(
            stream.channel, stream.location, 0, 0, 0, row.depth or 0, row.azimuth, row.dip
        )
        node.sample_rate, node.response = row.rate, home.inventory.response_of(row)
    _put(node, position_of(row) or site)
    _date(node, [row])
    return node


def _put(node: Any, place: Position) -> None:
    node.latitude, node.longitude = place.latitude, place.longitude
    node.elevation = place.elevation or 0


def _date(node: Any, rows: list[Epoch]) -> None:
    """Widen its dates to hold the epochs."""
    from obspy import UTCDateTime

    start = UTCDateTime(ns=max(min((row.start for row in rows), default=-LIMIT), _UNDATED))
    end = max((row.end for row in rows), default=LIMIT)
    node.start_date = min(node.start_date or start, start)
    if end == LIMIT:
        node.end_date = None
    elif node.end_date or len(rows) == 1:
        node.end_date = max(node.end_date or start, UTCDateTime(ns=end))


def _xml(networks: Iterator[Any], level: str, source: str) -> Iterator[bytes]:
    """ObsPy writes whole documents, so each is cut to what the ones before have not said."""
    from obspy import Inventory

    previous = None
    for network in networks:
        inventory = Inventory([network], source, module="Seisdial", module_uri=None)
        inventory.write(file := io.BytesIO(), "STATIONXML", level=level)
        text = file.getvalue().rpartition(b"</Network>")[0]
        if previous is None:
            yield text
        elif network.code == previous:
            yield text[text.index(b"<Station ") :]
        else:
            yield b"</Network>\n" + text[text.index(b"<Network ") :]
        previous = network.code
    if previous is not None:
        yield b"</Network>\n</FDSNStationXML>\n"


def _text(networks: Iterator[Any], level: str) -> Iterator[bytes]:
    from obspy import Inventory

    for place, network in enumerate(networks):
        Inventory([network]).write(file := io.StringIO(), "STATIONTXT", level=level)
        header, *lines = file.getvalue().splitlines()
        yield "".join(f"{line}\n" for line in (lines if place else [header, *lines])).encode()
