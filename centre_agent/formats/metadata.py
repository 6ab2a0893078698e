"""Station metadata, whichever file it came from. Degrees and metres."""

from dataclasses import dataclass, field

from protocol.errors import FormatError
from protocol.spans import Span
from protocol.streams import StreamId

USUAL_RATE = 100.0  # of a channel from a table, until its data has been seen


@dataclass(frozen=True)
class Position:
    latitude: float
    longitude: float
    elevation: float | None = None


def position(latitude: float, longitude: float, elevation: float | None = None) -> Position:
    """Check coordinates from outside. A longitude beyond 180 comes back as a western one."""
    for name, value, low, high in (
        ("latitude", latitude, -90, 90),
        ("longitude", longitude, -180, 360),
        ("elevation", elevation or 0, -15_000, 10_000),
    ):
        if not low <= value <= high:
            raise FormatError(f"the {name} must be from {low} to {high}, not {value:g}")
    return Position(
        latitude, round(longitude - 360, 9) if longitude > 180 else longitude, elevation
    )


@dataclass(frozen=True)
class Sensor:
    """A response as a channel table gives it: a pendulum, or flat if it has no period."""

    unit: str  # as SEED writes it
    counts_per_unit: float  # well above the natural frequency; negative if wired backwards
    period: float
    damping: float


@dataclass(frozen=True)
class Channel:
    """One epoch of a channel. As in SEED, azimuth runs east from north, and a dip of -90 is up."""

    stream: StreamId
    span: Span
    position: Position | None = None
    depth: float | None = None
    azimuth: float | None = None
    dip: float | None = None
    has_response: bool = False  # in a StationXML file
    rate: float | None = None
    sensor: Sensor | None = None
    is_flat: bool = False  # that response is a sensitivity without stages


@dataclass(frozen=True)
class SiteEpoch:
    """Where a station stood for a time."""

    station: str  # NET.STA
    span: Span
    position: Position
    name: str = ""


@dataclass
class Metadata:
    """What a file says of stations. An epoch without a start begins at -LIMIT."""

    sites: dict[str, Position] = field(default_factory=dict)  # by NET.STA, from its last epoch
    closed: dict[str, int] = field(default_factory=dict)  # the end of that epoch
    channels: list[Channel] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # what had to be skipped
    site_epochs: list[SiteEpoch] = field(default_factory=list)  # of the sites that have dates
    details: list[str] = field(default_factory=list)  # for people: how the file was read
    networks: dict[str, str] = field(default_factory=dict)  # their descriptions, by code

    @property
    def stations(self) -> set[str]:
        return {*self.sites, *(channel.stream.station_code for channel in self.channels)}
