"""Distances on the WGS 84 ellipsoid."""

import math
from typing import Protocol

_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563
KM_PER_DEGREE = 6371 * math.pi / 180


class Place(Protocol):
    @property
    def latitude(self) -> float: ...

    @property
    def longitude(self) -> float: ...


def arc_degrees(a: Place, b: Place) -> float:
    """On a sphere, as FDSN's radii are meant."""
    u, v, east = map(math.radians, (a.latitude, b.latitude, b.longitude - a.longitude))
    haversine = math.sin((v - u) / 2) ** 2 + math.cos(u) * math.cos(v) * math.sin(east / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))


def distance_km(a: Place, b: Place) -> float:
    """By Lambert's formula: good to some metres, and to 0.2% next to the antipode."""
    u, v = (math.atan((1 - _FLATTENING) * math.tan(math.radians(p.latitude))) for p in (a, b))
    mean, half = (u + v) / 2, (v - u) / 2
    east = math.radians(b.longitude - a.longitude) / 2
    haversine = math.sin(half) ** 2 + math.cos(u) * math.cos(v) * math.sin(east) ** 2
    if haversine <= 0:
        return 0.0
    haversine = min(haversine, 1 - 1e-15)
    angle = 2 * math.asin(math.sqrt(haversine))
    x = (angle - math.sin(angle)) * (math.sin(mean) * math.cos(half)) ** 2 / (1 - haversine)
    y = (angle + math.sin(angle)) * (math.cos(mean) * math.sin(half)) ** 2 / haversine
    return _RADIUS * (angle - _FLATTENING / 2 * (x + y))
