"""Answers to INFO. One model is written as JSON for version 4, and as XML for version 3."""

import json
import threading
import time
from collections.abc import Callable
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from centre_agent.home import Home
from centre_agent.seedlink.held import extents
from protocol.seedlink.packets import SEQUENCES, info_packets_v3, packet_v4
from protocol.seedlink.server import CAPABILITIES, SOFTWARE, Info
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.text import printable
from protocol.times import to_datetime

_FRESH_SECONDS = 2.0
_LEVELS = {
    3: ("ID", "CAPABILITIES", "STATIONS", "STREAMS", "CONNECTIONS", "GAPS", "ALL"),
    4: ("ID", "FORMATS", "CAPABILITIES", "STATIONS", "STREAMS", "CONNECTIONS"),
}
_V3_CAPABILITIES = (
    "dialup",
    "multistation",
    "window-extraction",
    *(f"info:{n.lower()}" for n in _LEVELS[3]),
)
_FORMATS = {"2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}}}


class Informant:
    """Of connections it tells only their number: who they are is not for other clients."""

    def __init__(self, home: Home, connections: Callable[[], int]) -> None:
        self._home, self._connections, self._started = home, connections, home.clock()
        self.organisation = printable(home.settings.name, 98).encode("ascii", "replace").decode()
        self._lock, self._found_at = threading.Lock(), -_FRESH_SECONDS
        self._extents: dict[StreamId, Span] = {}

    def answer(self, info: Info, version: int) -> bytes:
        is_known = info.level in _LEVELS[version]
        model: dict[str, Any] = {"software": SOFTWARE, "organization": self.organisation}
        if not is_known:
            model["error"] = {"code": "ARGUMENTS", "message": "that INFO item is unknown"}
        elif info.level != "ID":
            model |= {
                "format": _FORMATS,
                "filter": {"native": "as it is"},
                "capability": CAPABILITIES,
            }
        if is_known and info.level in ("STATIONS", "STREAMS", "GAPS", "ALL"):
            model["station"] = self._stations(info)
        if info.level == "CONNECTIONS":
            model["connections"] = {"count": self._connections()}
        if version == 4:
            return packet_v4(0, json.dumps(model).encode(), kind=b"JI" if is_known else b"JE")
        return info_packets_v3(self._xml(model, info), self._home.clock(), is_error=not is_known)

    def _stations(self, info: Info) -> list[dict[str, Any]]:
        bounds, found = self._home.live_log.bounds(), []
        glob = info.streams.partition(".")[0]  # without its format
        for name, group in groupby(self._streams().items(), lambda pair: _station_id(pair[0])):
            described = (_described(stream, span) for stream, span in group)
            streams = [stream for stream in described if fnmatchcase(stream["id"], glob)]
            if streams and fnmatchcase(name, info.stations):
                station = {
                    "id": name,
                    "description": name,
                    "start_seq": bounds.start,
                    "end_seq": bounds.stop,
                }
                found.append(station if info.level == "STATIONS" else station | {"stream": streams})
        return found

    def _streams(self) -> dict[StreamId, Span]:
        """All that a time window can get: the archive, and what has yet to reach it."""
        with self._lock:
            if time.monotonic() - self._found_at > _FRESH_SECONDS:
                self._extents = dict(sorted(extents(self._home).items()))
                self._found_at = time.monotonic()
            return self._extents

    def _xml(self, model: dict[str, Any], info: Info) -> bytes:
        started = _v3_time(_iso(self._started))
        root = Element(
            "seedlink", software=SOFTWARE, organization=self.organisation, started=started
        )
        for name in _V3_CAPABILITIES if info.level in ("CAPABILITIES", "ALL") else ():
            SubElement(root, "capability", name=name)
        for station in model.get("station", ()):
            network, _, name = station["id"].partition("_")
            node = SubElement(
                root, "station", name=name, network=network, description=station["description"]
            )
            node.set("begin_seq", f"{station['start_seq'] % SEQUENCES:06X}")
            node.set("end_seq", f"{station['end_seq'] % SEQUENCES:06X}")
            node.set("stream_check", "enabled")
            for stream in station.get("stream", ()):
                location, *channel = stream["id"].split("_")
                times = {
                    "begin_time": _v3_time(stream["start_time"]),
                    "end_time": _v3_time(stream["end_time"]),
                }
                SubElement(
                    node,
                    "stream",
                    {"location": location, "seedname": "".join(channel), "type": "D", **times},
                )
        return b'<?xml version="1.0"?>\n' + tostring(root)


def _station_id(stream: StreamId) -> str:
    return f"{stream.network}_{stream.station}"


def _described(stream: StreamId, span: Span) -> dict[str, str]:
    return {
        "id": "_".join([stream.location, *stream.channel]),
        "format": "2",
        "subformat": "D",
        "start_time": _iso(span.start),
        "end_time": _iso(span.end),
    }


def _iso(moment: int) -> str:
    return f"{to_datetime(moment):%Y-%m-%dT%H:%M:%S.%f}Z"


def _v3_time(iso: str) -> str:
    return iso.replace("-", "/").replace("T", " ")[:-3]
