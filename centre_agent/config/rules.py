"""Which earthquakes matter, and which stretch of time goes with each."""

import math
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from centre_agent.formats.event_types import EARTHQUAKE, EARTHQUAKES, checked_type
from centre_agent.formats.hypocentre import Hypocentre
from protocol.host.settings import between
from protocol.streams import checked_globs

Latitude = Annotated[float, between(-90, 90)]
Longitude = Annotated[float, between(-180, 360)]
Positive = Annotated[float, between(0.001, 1e6)]
Seconds = Annotated[float, between(0, 1e6)]
Globs = Annotated[str, checked_globs]
Priority = Annotated[int, between(0, 100)]
ANY_TYPE = "*"
EventType = Annotated[str, lambda text: text if text == ANY_TYPE else checked_type(text)]


@dataclass(frozen=True)
class Rule:
    """Every condition that is set must hold. One on a value that is not known does not.

    An earthquake that has clipped all its channels meets any `min_magnitude`.
    """

    min_latitude: Latitude | None = None
    max_latitude: Latitude | None = None
    min_longitude: Longitude | None = None
    max_longitude: Longitude | None = None
    regions: list[str] = field(default_factory=list)
    min_depth: float | None = None
    max_depth: float | None = None
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    min_stations: int | None = None
    min_p_readings: int | None = None
    min_s_readings: int | None = None
    max_rms: float | None = None
    max_gap: float | None = None
    reviewed: bool | None = None
    accepted: bool | None = field(default=None, kw_only=True)
    types: list[EventType] = field(default_factory=list, kw_only=True)  # by default, earthquakes

    def __post_init__(self) -> None:
        for name in ("latitude", "depth", "magnitude"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if None not in (low, high) and low > high:
                raise ValueError(f"min_{name} is above max_{name}")

    def admits(self, h: Hypocentre) -> bool:
        ranges = (
            (self.min_latitude, h.latitude, self.max_latitude),
            (self.min_depth, h.depth, self.max_depth),
            (None if h.may_be_large else self.min_magnitude, h.magnitude, self.max_magnitude),
            (self.min_stations, h.stations, None),
            (self.min_p_readings, h.p_readings, None),
            (self.min_s_readings, h.s_readings, None),
            (None, h.rms, self.max_rms),
            (None, h.gap, self.max_gap),
        )
        return (
            not h.withdrawn
            and all(is_within(*bounds) for bounds in ranges)
            and self._spans(h.longitude)
            and self.reviewed in (None, h.reviewed)
            and self.accepted in (None, h.is_accepted)
            and self._has_type(h.event_type)
            and any(fnmatchcase(h.region.upper(), glob.upper()) for glob in self.regions or "*")
        )

    def _has_type(self, event_type: str) -> bool:
        types = self.types or [EARTHQUAKE]
        is_earthquake = EARTHQUAKE in types and event_type in EARTHQUAKES
        return is_earthquake or event_type in types or ANY_TYPE in types

    def _spans(self, longitude: float) -> bool:
        """Eastwards from the one bound to the other, across the date line if need be."""
        west = -180 if self.min_longitude is None else self.min_longitude
        east = 180 if self.max_longitude is None else self.max_longitude
        return east - west >= 360 or (longitude - west) % 360 <= (east - west) % 360 + 1e-9


@dataclass(frozen=True)
class FetchRule(Rule):
    stations: Globs = "*"
    min_km: float | None = None
    max_km: float | None = None
    channels: Globs = "*"
    window: Literal["common", "station", "teleseismic"] = "common"
    priority: Priority | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_within(None, self.min_km or 0, self.max_km):
            raise ValueError("min_km is above max_km")


@dataclass(frozen=True)
class WindowSettings:
    speed: Positive = 5.0
    lead: Seconds = 60.0
    short: Positive = 300.0
    long: Positive = 500.0
    short_magnitude: float = 3.0
    long_magnitude: float = 5.0
    teleseismic_lead: Seconds = 300.0
    teleseismic_speed: Positive = 2.5
    teleseismic_tail: Seconds = 600.0

    def __post_init__(self) -> None:
        if not -math.inf < self.short_magnitude < self.long_magnitude < math.inf:
            raise ValueError("short_magnitude must be below long_magnitude")


def is_within(low: float | None, value: float | None, high: float | None) -> bool:
    if value is None:
        return low is None and high is None
    return (low is None or low <= value) and (high is None or value <= high)
