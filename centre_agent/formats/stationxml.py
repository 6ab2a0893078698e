"""FDSN StationXML, read by ObsPy."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from centre_agent.formats.metadata import Channel, Metadata, Position, SiteEpoch
from centre_agent.formats.response import is_assumed_flat, sensor_of
from centre_agent.formats.xml import has_element, parse_xml, read_with
from protocol.errors import FormatError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.text import printable
from protocol.times import LIMIT, format_time

UNKNOWN = 123456.0  # as an elevation or a depth: ObsPy's mark for one that a format lacks

_STATION = re.compile(r"[\w-]*\.[\w-]+", re.ASCII)  # picks can name a longer one than streams can
_NUMBERS = ("Latitude", "Longitude", "Elevation", "Depth", "Azimuth", "Dip", "SampleRate")


class Node(NamedTuple):
    """ObsPy's objects."""

    network: Any
    station: Any
    channel: Any


def is_stationxml(data: bytes) -> bool:
    return has_element(data, "FDSNStationXML")


def read_stationxml(data: bytes) -> Metadata:
    return metadata_of(*parse_stationxml(data))


def parse_stationxml(data: bytes) -> tuple[Any, list[str]]:
    """ObsPy's Inventory, and what it has left out."""
    from obspy import read_inventory

    inventory, remarks = read_with(read_inventory, _checked(data), "StationXML")
    dropped = (re.match(r"(Channel .+) does not have a complete set", each) for each in remarks)
    return inventory, [f"{each[1]} lacks coordinates or depth" for each in dropped if each]


def write_stationxml(inventory: Any) -> bytes:
    """The same inventory gives the same bytes, whenever it is written."""
    from obspy import Inventory, UTCDateTime

    plain = Inventory(inventory.networks, "Seisdial", None, UTCDateTime(0), "Seisdial", None)
    plain.write(file := io.BytesIO(), "STATIONXML")
    return file.getvalue()


def metadata_of(inventory: Any, problems: Iterable[str] = ()) -> Metadata:
    """Of ObsPy's Inventory. A faulty station or channel costs only itself."""
    metadata = Metadata(problems=list(problems))
    metadata.networks = {n.code: n.description for n in inventory if n.description}
    stations = [(network.code, station) for network in inventory for station in network]
    channels: dict[tuple[StreamId, int], Channel] = {}
    for network, station in sorted(stations, key=lambda pair: _station_span(pair[1])):
        code, span = f"{network}.{station.code}", _station_span(station)
        if not _STATION.fullmatch(code):
            metadata.problems.append(f"{printable(code, 60)!r}, which is not a station code")
            continue
        if place := _position(station):
            metadata.sites[code], metadata.closed[code] = place, span.end
            if span != ALL_TIME and span.length > 0:
                name = getattr(station.site, "name", None) or ""
                metadata.site_epochs.append(SiteEpoch(code, span, place, name))
        for node in station:
            try:
                channel = _channel(network, station, node)
            except FormatError as error:
                metadata.problems.append(str(error))
                continue
            other = channels.get(key := (channel.stream, channel.span.start), channel)
            if other != channel:
                start = format_time(channel.span.start)
                metadata.problems.append(f"the first of two epochs of {key[0]} from {start}")
            channels[key] = channel
    metadata.channels = list(channels.values())
    return metadata


def channel_nodes(data: bytes) -> dict[tuple[str, int], Node]:
    """Of a file that has been read before, by stream and start."""
    inventory, nodes = parse_stationxml(data)[0], {}
    for node in (Node(n, s, c) for n in inventory for s in n for c in s):
        with suppress(FormatError):
            channel = _channel(node.network.code, node.station, node.channel)
            nodes[str(channel.stream), channel.span.start] = node
    return nodes


def _checked(data: bytes) -> bytes:
    """ObsPy takes a date or a number that it cannot read for one that is not given."""
    from lxml import etree
    from obspy import UTCDateTime

    root = parse_xml(data, "StationXML")
    for node in root.iter("{*}Station", "{*}Channel"):
        for name in ("startDate", "endDate"):
            try:
                UTCDateTime(text := node.get(name, "").strip() or 0)
            except (ValueError, TypeError, OverflowError):
                raise _unreadable(node, name, str(text), "2026-01-31T12:00:00") from None
    for node in root.iter(*(f"{{*}}{name}" for name in _NUMBERS)):
        try:
            float(text := (node.text or "").strip() or 0)
        except ValueError:
            raise _unreadable(node, etree.QName(node).localname, str(text), "12.5") from None
    return bytes(etree.tostring(root, encoding="utf-8"))


def _unreadable(node: Any, name: str, text: str, example: str) -> FormatError:
    return FormatError(
        f"faulty StationXML: line {node.sourceline} has the {name} {printable(text, 40)!r}; "
        f"write it like {example}"
    )


def _channel(network: str, station: Any, channel: Any) -> Channel:
    location = "" if channel.location_code == "--" else channel.location_code
    stream, span = StreamId(network, station.code, location, channel.code), _span(channel)
    if span.length <= 0:
        raise FormatError(f"{stream} from {span}, which ends before it begins")
    response, place = channel.response, _position(channel)
    is_flat = is_assumed_flat(response)
    if (
        place
        and not (place.latitude or place.longitude)
        and (station.latitude or station.longitude)
    ):
        place = None  # ObsPy's reading of one that is not given
    return Channel(
        stream,
        span,
        place,
        None if channel.depth == UNKNOWN else _number(channel.depth),
        _number(channel.azimuth),
        _number(channel.dip),
        has_response=is_flat or bool(response and response.response_stages),
        rate=_number(channel.sample_rate),
        sensor=sensor_of(response),
        is_flat=is_flat,
    )


def _station_span(station: Any) -> Span:
    """One without dates lasts as long as its channels."""
    if _span(station) != ALL_TIME or not (spans := [_span(channel) for channel in station]):
        return _span(station)
    return Span(min(span.start for span in spans), max(span.end for span in spans))


def _span(node: Any) -> Span:
    """Open ends are often written as dates, such as 2599-12-31, beyond our range."""
    start = -LIMIT if node.start_date is None else node.start_date.ns
    end = LIMIT if node.end_date is None else node.end_date.ns
    return Span(*(min(max(time, -LIMIT), LIMIT) for time in (start, end)))


def _position(node: Any) -> Position | None:
    if node.elevation == UNKNOWN:
        place = float(node.latitude), float(node.longitude)
        return Position(*place) if any(place) else None
    return Position(float(node.latitude), float(node.longitude), _number(node.elevation))


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
