"""WIN: names, ports, minute files and routes."""

import ipaddress
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from centre_agent.config.feeds import Zone
from centre_agent.config.rules import Globs
from protocol.host.settings import between
from protocol.host.tcp import checked_address
from protocol.streams import StreamId, parse_station

_NUMBER = "[0-9A-Fa-f]{4}"


def checked_network(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,2}", text.strip()):
        raise ValueError(f"{text!r} is not a network code of one or two letters or digits")
    return text.strip().upper()


def numbers_of(texts: list[str]) -> list[int]:
    """Of channel numbers and ranges, such as 0200 and 0234-0236."""
    ranges = ([int(end, 16) for end in text.split("-")] for text in texts)
    return sorted({number for ends in ranges for number in range(ends[0], ends[-1] + 1)})


def _checked_numbers(text: str) -> str:
    if not (re.fullmatch(rf"{_NUMBER}(-{_NUMBER})?", text) and numbers_of([text])):
        raise ValueError(f'{text!r} is not a channel number; write "0200" or "0234-0236"')
    return text


def _checked_sender(text: str) -> str:
    return str(ipaddress.ip_network(text.strip(), strict=False))


def _checked_ip(text: str) -> str:
    return str(ipaddress.IPv4Address(text.strip()))


def _is_stream(name: str) -> bool:
    """NET.STA.LOC.CHA, where the other names are NET.STA."""
    return name.count(".") >= 3


def _checked_name(text: str) -> str:
    return str(StreamId.parse(text.upper())) if _is_stream(text) else parse_station(text)


Network = Annotated[str, checked_network]
Endpoint = Annotated[str, checked_address]
Numbers = Annotated[str, _checked_numbers]
Interface = Annotated[str, _checked_ip]


@dataclass(frozen=True)
class WinPort:
    listen: Endpoint
    network: Network | None = None
    timezone: Zone | None = None
    allow: list[Annotated[str, _checked_sender]] = field(default_factory=list)
    interface: Interface | None = None
    shared: bool = False
    resend: bool = True
    request_from: Endpoint | None = None
    request: list[Numbers] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.request and not self.request_from:
            raise ValueError("request needs request_from, the sender to ask")


@dataclass(frozen=True)
class TableFile:
    path: str
    network: Network | None = None


@dataclass(frozen=True)
class MinuteFiles:
    path: str
    keep: Annotated[int, between(0)] = 1440
    network: Network | None = None


@dataclass(frozen=True)
class WinSettings:
    timezone: Zone = "JST"
    network: Network = "XX"
    delay: Annotated[float, between(0, 60)] = 5.0
    free_numbers_from: Numbers = "E000"
    names: dict[str, Annotated[str, _checked_name]] = field(default_factory=dict)
    table: list[TableFile] = field(default_factory=list)
    port: list[WinPort] = field(default_factory=list)
    files: list[MinuteFiles] = field(default_factory=list)

    def __post_init__(self) -> None:
        streams = [name for name in self.names.values() if _is_stream(name)]
        for key, name in self.names.items():
            if name in streams and (
                streams.count(name) > 1 or not re.match(rf"{_NUMBER}$|\S+ \S", key)
            ):
                raise ValueError(
                    f"the stream {name} needs one channel: a number, or a station and a component"
                )

    @property
    def first_free(self) -> int:
        return numbers_of([self.free_numbers_from])[0]

    @cached_property
    def numbered(self) -> dict[int, StreamId]:
        return {
            int(key, 16): StreamId.parse(name)
            for key, name in self.names.items()
            if _is_stream(name) and " " not in key
        }

    def override(self, number: int, station: str, component: str) -> StreamId | str | None:
        """The stream that a channel is told to be, or its station's code."""
        if own := self.names.get(f"{station} {component}"):
            return StreamId.parse(own) if _is_stream(own) else own
        code = self.names.get(station)
        return self.numbered.get(number) or (code if code and not _is_stream(code) else None)


@dataclass(frozen=True)
class Route:
    to: list[Endpoint]
    streams: Globs = "*"
    numbers: list[Numbers] = field(default_factory=list)
    split: bool = False
    rates: list[Annotated[int, between(1, 10_000)]] = field(default_factory=list)
    dialup: bool = False
    timezone: Zone | None = None
    recvt: bool = True
    old_packets: bool = False
    packet_bytes: Annotated[int, between(64, 32_768)] | None = None
    keep_alive_seconds: Annotated[float, between(0.1, 3600)] | None = None
    on_request: bool = False
    bind: Endpoint | None = None
    interface: Interface | None = None
    ttl: Annotated[int, between(0, 255)] = 1

    def __post_init__(self) -> None:
        if not self.to:
            raise ValueError("`to` names no receiver")
        if self.bind and len(self.to) > 1:
            raise ValueError("bind is for a route to one receiver")
        if self.on_request and not self.bind:
            raise ValueError("on_request needs bind, the address that the receiver asks at")
