"""FDSN StationXML, read by ObsPy."""

import io
import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

from centre_agent.formats.metadata import Channel, Metadata, Position
from centre_agent.formats.xml import has_element, parse_xml, read_with
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.text import printable
from protocol.times import LIMIT

_NUMBERS = ("Latitude", "Longitude", "Elevation", "Depth", "Azimuth", "Dip", "SampleRate")


class Node(NamedTuple):
    """ObsPy's objects."""

    network: Any
    station: Any
    channel: Any


def is_stationxml(data: bytes) -> bool:
    return has_element(data, "FDSNStationXML")


def read_stationxml(data: bytes) -> Metadata:
    from obspy import read_inventory

    inventory, remarks = read_with(read_inventory, _checked(data), "StationXML")
    metadata = Metadata()
    for remark in remarks:
        if dropped := re.match(r"(Channel .+) does not have a complete set", remark):
            metadata.problems.append(f"{dropped[1]} lacks coordinates or depth")
    stations = [(network.code, station) for network in inventory for station in network]
    for network, station in sorted(stations, key=lambda pair: _span(pair[1])):
        code = f"{network}.{station.code}"
        metadata.sites[code] = _position(station)
        metadata.closed[code] = _span(station).end
        for channel in station:
            try:
                metadata.channels.append(_channel(network, station, channel))
            except FormatError as error:
                metadata.problems.append(str(error))
    return metadata


def channel_nodes(data: bytes) -> dict[tuple[str, int], Node]:
    """Of a file that has been read before, by stream and start."""
    from obspy import read_inventory

    with warnings.catch_warnings(action="ignore"):
        inventory = read_inventory(io.BytesIO(_checked(data)), "STATIONXML")
    nodes = {}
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
    response = channel.response
    return Channel(
        StreamId(network, station.code, location, channel.code),
        _span(channel),
        _position(channel),
        _number(channel.depth),
        _number(channel.azimuth),
        _number(channel.dip),
        has_response=bool(response and response.response_stages),
        rate=_number(channel.sample_rate),
    )


def _span(node: Any) -> Span:
    """Open ends are often written as dates, such as 2599-12-31, beyond our range."""
    start = -LIMIT if node.start_date is None else node.start_date.ns
    end = LIMIT if node.end_date is None else node.end_date.ns
    return Span(*(min(max(time, -LIMIT), LIMIT) for time in (start, end)))


def _position(node: Any) -> Position:
    return Position(float(node.latitude), float(node.longitude), _number(node.elevation))


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
