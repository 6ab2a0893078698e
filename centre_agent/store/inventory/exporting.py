"""The inventory as ObsPy's objects, and as StationXML or FDSN text. Its epochs do not overlap."""

import copy
import io
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Position, SiteEpoch
from centre_agent.formats.stationxml import UNKNOWN, Node
from centre_agent.store import jobs
from centre_agent.store.inventory import Inventory
from centre_agent.store.inventory.history import ChannelEpoch, StationHistory
from centre_agent.store.inventory.importing import NETWORKS
from centre_agent.store.schema.inventory import Site
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.times import LIMIT, parse_time

_AT_ONCE = 20  # stations
_UNDATED = parse_time("1900-01-01")  # readers expect every epoch to have a start
_NOWHERE = Position(0, 0, UNKNOWN)


class Listing(NamedTuple):
    """A station at one of its sites, with the channel epochs that it had there."""

    code: str
    place: Position | None
    epochs: list[ChannelEpoch]
    dates: SiteEpoch | None = None


def stations_with(
    inventory: Inventory, recorded: Iterable[StreamId], is_wanted: Callable[[str], object] = bool
) -> Iterator[tuple[StationHistory, list[StreamId]]]:
    """Each wanted station that is described or `recorded`, with its recorded streams."""
    streams = defaultdict(list)
    for stream in recorded:
        streams[stream.station_code.upper()].append(stream)
    for history in inventory.histories(
        filter(is_wanted, sorted({*inventory.stations(), *streams}))
    ):
        yield history, streams[history.station]


def epochs_of(history: StationHistory, recorded: Iterable[StreamId]) -> list[ChannelEpoch]:
    """Of its described streams and the `recorded` ones. One of which nothing is known gets one."""
    streams = {str(s).upper(): s for s in (*history.streams, *recorded)}
    return [
        epoch
        for stream in sorted(streams.values())
        for epoch in history.epochs(stream) or [ChannelEpoch(Channel(stream, ALL_TIME))]
    ]


def listings(history: StationHistory, epochs: list[ChannelEpoch]) -> list[Listing]:
    """One for each place where the station has stood. A channel goes by its start."""
    if not (sites := history.site_epochs):
        place = history.site or next(filter(None, (e.channel.position for e in epochs)), None)
        return [Listing(history.station, place, epochs)]
    if history.streams:  # their epochs tell the pauses
        runs = [list(run) for _, run in groupby(sites, lambda site: site.position)]
        sites = [replace(r[-1], span=Span(r[0].span.start, r[-1].span.end)) for r in runs]
    found = [Listing(history.station, site.position, [], site) for site in sites]
    for epoch in epochs:
        start = epoch.channel.span.start
        later = (n for n, site in enumerate(sites) if start < site.span.end)
        found[next(later, -1) if epoch.channel.span != ALL_TIME else -1].epochs.append(epoch)
    return found


def networks(inventory: Inventory, stations: Iterable[Listing], level: str) -> Iterator[Any]:
    """ObsPy's, a few stations at a time. What an imported file says of each is kept."""
    from obspy.core.inventory import Network

    with Session(inventory.engine) as session:
        totals = Counter(name.partition(".")[0] for name in session.scalars(select(Site.station)))
        descriptions = jobs.recall(session, NETWORKS, {})
    for code, group in groupby(stations, lambda station: station.code.partition(".")[0]):
        own = list(group)
        known = _node(inventory, (epoch for station in own for epoch in station.epochs))
        shown, count = [] if level == "network" else own, len({station.code for station in own})
        for first in range(0, len(shown) or 1, _AT_ONCE):
            network = copy.copy(known.network) if known else Network(code)
            network.description = descriptions.get(code) or network.description
            _date(network, [span for station in own for span in _spans(station)])
            network.total_number_of_stations = network.total_number_of_stations or max(
                totals[code], count
            )
            network.selected_number_of_stations = count
            part = shown[first : first + _AT_ONCE]
            network.stations = [_station(inventory, station, level) for station in part]
            yield network


def as_xml(networks: Iterator[Any], level: str, source: str) -> Iterator[bytes]:
    """ObsPy writes whole documents, so each is cut to what the ones before have not said."""
    import obspy

    previous = None
    for network in networks:
        document = obspy.Inventory([network], source, module="Seisdial", module_uri=None)
        document.write(file := io.BytesIO(), "STATIONXML", level=level)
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


def as_text(networks: Iterator[Any], level: str) -> Iterator[bytes]:
    import obspy

    for place, network in enumerate(networks):
        obspy.Inventory([network]).write(file := io.StringIO(), "STATIONTXT", level=level)
        header, *lines = file.getvalue().splitlines()
        yield "".join(f"{line}\n" for line in (lines if place else [header, *lines])).encode()


def _node(inventory: Inventory, epochs: Iterable[ChannelEpoch]) -> Node | None:
    rows = (epoch.response_row for epoch in epochs if epoch.response_row)
    return next(filter(None, map(inventory.node_of, rows)), None)


def _spans(station: Listing) -> list[Span]:
    own = [station.dates.span] if station.dates else []
    return own + [epoch.channel.span for epoch in station.epochs]


def _station(inventory: Inventory, station: Listing, level: str) -> Any:
    from obspy.core.inventory import Site, Station

    place, name = station.place or _NOWHERE, station.code.partition(".")[2]
    known = _node(inventory, reversed(station.epochs))
    if known and known.station.elevation != UNKNOWN:
        node = copy.copy(known.station)
    else:
        node = Station(name, 0, 0, 0, site=Site(name))
    if station.dates:
        node.start_date = node.end_date = None
        node.site = copy.copy(node.site)
        node.site.name = station.dates.name or node.site.name
    _put(node, place)
    _date(node, _spans(station))
    node.selected_number_of_channels = len(station.epochs)
    shown = [] if level == "station" else station.epochs
    node.channels = [_channel(inventory, epoch, place) for epoch in shown]
    return node


def _channel(inventory: Inventory, epoch: ChannelEpoch, site: Position) -> Any:
    from obspy.core import inventory as seed

    channel, known = epoch.channel, _node(inventory, [epoch])
    node = copy.copy(known.channel) if known else seed.Channel("", "", 0, 0, 0, 0)
    node.code, node.location_code = channel.stream.channel, channel.stream.location
    # Setting a value anew would drop the uncertainty that its file gave.
    values = {"depth": channel.depth or 0, "azimuth": channel.azimuth, "dip": channel.dip}
    for name, value in {**values, "sample_rate": channel.rate}.items():
        if getattr(node, name) != value:
            setattr(node, name, value)
    node.response = inventory.response_in(epoch)
    notes = ["Only its sensitivity is known, so its response is assumed flat."] * channel.is_flat
    if epoch.parent:
        notes.append(f"Derived at the station from {epoch.parent}, whose metadata it inherits.")
        node.sample_rate_ratio_number_samples = node.sample_rate_ratio_number_seconds = None
    said = {comment.value for comment in node.comments}
    node.comments = [*node.comments, *(seed.Comment(note) for note in notes if note not in said)]
    _put(node, channel.position or site)
    node.start_date = node.end_date = None
    _date(node, [channel.span])
    return node


def _put(node: Any, place: Position) -> None:
    node.latitude, node.longitude = place.latitude, place.longitude
    node.elevation = place.elevation or 0


def _date(node: Any, spans: list[Span]) -> None:
    """Widen its dates to hold the spans."""
    from obspy import UTCDateTime

    is_undated = not node.start_date
    start = UTCDateTime(ns=max(min((span.start for span in spans), default=-LIMIT), _UNDATED))
    end = max((span.end for span in spans), default=LIMIT)
    node.start_date = min(node.start_date or start, start)
    if end == LIMIT:
        node.end_date = None
    elif node.end_date or is_undated:
        node.end_date = max(node.end_date or start, UTCDateTime(ns=end))
