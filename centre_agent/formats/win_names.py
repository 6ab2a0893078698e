"""SEED codes for WIN's stations and components, and back. docs/win.md gives the rule."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import count, product
from string import ascii_uppercase, digits
from typing import NamedTuple

from centre_agent.formats.channel_table import TableRow
from centre_agent.formats.metadata import Sensor
from protocol.streams import StreamId, band_code

_BROADBAND = 10  # seconds
_INSTRUMENTS = {"M": "H", "M/S": "H", "M/S**2": "N", "PA": "D", "rad": "A"}
_DIRECTIONS = {
    "UD": "Z",
    "NS": "N",
    "EW": "E",
    "U": "Z",
    "Z": "Z",
    "N": "N",
    "E": "E",
    "X": "1",
    "Y": "2",
}
_SEED = re.compile(
    r"([A-Z0-9]{0,2})([FGDCESHBMLVU][A-Z](?<!.[UE])[A-Z0-9]|[FGDCESHBMLVU][UE][^DW])"
)
_FALLBACK = re.compile(r"W([0-9A-F]{4})")
_SIGNS = digits + ascii_uppercase
ORIENTATIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}  # azimuth and dip


class Codes(NamedTuple):
    """A stream, as far as a table can tell. Its band letter follows from the rate of the data."""

    station: str  # NET.STA
    location: str
    channel: str  # as at 100 Hz
    is_fixed: bool = False  # whatever the rate

    def at(self, rate: float) -> StreamId:
        band = self.channel[0] if self.is_fixed else band_code(Fraction(rate), self.channel)
        return StreamId.parse(f"{self.station}.{self.location}.{band}{self.channel[1:]}")

    def clashes_with(self, other: "Codes") -> bool:
        """Whether some rate would make them one stream."""
        is_apart = self.is_fixed and other.is_fixed and self.channel != other.channel
        return not is_apart and (*self[:2], self.channel[1:]) == (*other[:2], other.channel[1:])

    @classmethod
    def exactly(cls, stream: StreamId) -> "Codes":
        return cls(stream.station_code, stream.location, stream.channel, True)


def station_codes(name: str, network: str) -> Iterator[str]:
    """The rule's choice first, and then what to take if that is another station's."""
    prefix, dot, rest = name.upper().partition(".")
    if dot and re.fullmatch(r"[A-Z0-9]{1,2}", prefix):
        network, name = prefix, rest
    plain = re.sub(r"[^A-Z0-9]", "", name.upper()) or "STA"
    if len(plain) <= 5:
        yield f"{network}.{plain}"
    for width in count(1):
        for suffix in product(_SIGNS[1:] + "0", repeat=width):
            yield f"{network}.{plain[: 5 - width]}{''.join(suffix)}"


def channel_codes(row: TableRow, station: str) -> Iterator[Codes]:
    """Likewise for a component."""
    return with_other_locations(component_codes(row.component, row.sensor, station))


def component_codes(component: str, sensor: Sensor | None, station: str) -> Codes:
    """The rule's choice for a component."""
    if seed := _SEED.fullmatch(component):
        return Codes(station, seed[1], seed[2], True)
    plain = re.sub(r"[^A-Z0-9]", "", component.upper())
    ending = next((end for end in _DIRECTIONS if plain.endswith(end)), "")
    band = "E" if sensor and 0 < sensor.period < _BROADBAND else "H"
    instrument = _INSTRUMENTS.get(sensor.unit, "Y") if sensor else "H" if ending else "Y"
    channel = band + instrument + _DIRECTIONS.get(ending, "X")
    return Codes(station, plain.removesuffix(ending)[:2], channel)


def with_other_locations(first: Codes) -> Iterator[Codes]:
    """`first`, and then what to take if that is another channel's."""
    yield first
    for a, b in list(product(_SIGNS, repeat=2))[1:]:
        yield first._replace(location=a + b)


def fallback_codes(number: int, network: str, location: str = "") -> Codes:
    """For a channel that no table has."""
    return Codes(f"{network}.W{number:04X}", location, "HYX")


def fallback_number(stream: StreamId) -> int | None:
    match = _FALLBACK.fullmatch(stream.station)
    return (
        int(match[1], 16) if match and stream.channel[1:] == "YX" and not stream.location else None
    )


def win_names(stream: StreamId, network: str) -> tuple[str, str]:
    """The station and the component, for a stream that did not come from WIN."""
    station = stream.station if stream.network in (network, "") else stream.station_code
    return station, stream.location + stream.channel
