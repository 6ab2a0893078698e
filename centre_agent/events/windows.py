"""Which stations an earthquake is fetched from, and for which stretch of time."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

from centre_agent.config.rules import FetchRule, WindowSettings, is_within
from centre_agent.earth.geodesy import KM_PER_DEGREE, distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Position
from protocol.messages import Priority
from protocol.spans import Span
from protocol.streams import station_matches
from protocol.times import SECOND

_P_SPEED = 6.0  # km/s; it only decides which minute of a window is sent first


class Cut(NamedTuple):
    station: str
    channels: str
    window: Span
    arrival: int
    priority: int


def cuts(
    h: Hypocentre, rules: list[FetchRule], shape: WindowSettings, sites: dict[str, Position | None]
) -> list[Cut]:
    """Where several rules want the same channels of a station, the first decides."""
    found: dict[tuple[str, str], Cut] = {}
    for rule in rules:
        for cut in _cuts(h, rule, shape, sites) if rule.admits(h) else ():
            found.setdefault((cut.station, cut.channels), cut)
    return list(found.values())


def length(magnitude: float | None, shape: WindowSettings) -> float:
    if magnitude is None:
        return shape.short
    share = (magnitude - shape.short_magnitude) / (shape.long_magnitude - shape.short_magnitude)
    return shape.short + (shape.long - shape.short) * min(max(share, 0), 1)


def _cuts(
    h: Hypocentre, rule: FetchRule, shape: WindowSettings, sites: dict[str, Position | None]
) -> Iterator[Cut]:
    depth = h.depth or 0
    epicentral = {
        station: distance_km(h, site) if site else None
        for station, site in sites.items()
        if station_matches(station, rule.stations)
    }
    chosen = {s: km for s, km in epicentral.items() if is_within(rule.min_km, km, rule.max_km)}
    hypocentral = {
        station: math.hypot(km, depth + (site.elevation or 0) / 1000)
        for station, km in chosen.items()
        if km is not None and (site := sites[station])
    }
    least = min(hypocentral.values(), default=abs(depth))
    priority = Priority.NORMAL + max(int(h.magnitude or 0), 0)
    for station, km in chosen.items():
        own = hypocentral.get(station, least)
        if rule.window != "teleseismic":
            start = (own if rule.window == "station" else least) / shape.speed - shape.lead
            seconds = shape.long if h.may_be_large else length(h.magnitude, shape)
            arrival = own / _P_SPEED
        elif km is None:
            continue
        else:
            arrival = _first_arrival(depth, km / KM_PER_DEGREE)
            start = arrival - shape.teleseismic_lead
            seconds = max(km / shape.teleseismic_speed, arrival) + shape.teleseismic_tail - start
        begin = h.time + _nanoseconds(start)
        yield Cut(
            station,
            rule.channels,
            Span(begin, begin + _nanoseconds(seconds)),
            h.time + _nanoseconds(arrival),
            priority if rule.priority is None else rule.priority,
        )


def _nanoseconds(seconds: float) -> int:
    """To the millisecond."""
    return round(1000 * seconds) * (SECOND // 1000)


@lru_cache(50_000)
def _first_arrival(depth: float, degrees: float) -> float:
    """In iasp91, with the diffracted and core phases beyond the shadow's edge."""
    arrivals = _earth_model().get_travel_times(max(depth, 0), degrees, ["ttp"])
    return float(min(arrival.time for arrival in arrivals))


@cache
def _earth_model() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("iasp91")
