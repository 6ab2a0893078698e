"""Distances on the WGS 84 ellipsoid."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563
_SQUASH = _FLATTENING * (2 - _FLATTENING)  # the eccentricity, squared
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


def azimuthal_gap(azimuths: Any) -> float:
    """The widest angle between neighbours. All are degrees, from 0 to 360."""
    around = np.sort(azimuths)
    return float(np.diff(around, append=around[0] + 360).max())


class Map(NamedTuple):
    """Kilometres north and east of a centre. Within 1,000 km of it, distances from it hold to
    0.01%: the map is of the sphere that fits the ellipsoid best there."""

    latitude: float
    longitude: float

    def project(self, latitude: Any, longitude: Any) -> NDArray[np.float64]:
        north, radius, stretch = self._sphere()
        u = north + _meridian_km(self.latitude, np.asarray(latitude)) / radius
        east = np.radians((np.asarray(longitude) - self.longitude + 180) % 360 - 180) * stretch
        x = math.cos(north) * np.sin(u) - math.sin(north) * np.cos(u) * np.cos(east)
        y = np.cos(u) * np.sin(east)
        up = math.sin(north) * np.sin(u) + math.cos(north) * np.cos(u) * np.cos(east)
        return np.asarray(
            np.array([x, y]) * radius / np.sinc(np.arctan2(np.hypot(x, y), up) / math.pi)
        )

    def place(self, x: float, y: float) -> "Map":
        """The inverse of `project`."""
        north, radius, stretch = self._sphere()
        arc, azimuth = math.hypot(x, y) / radius, math.atan2(y, x)
        along = math.sin(arc) * math.cos(azimuth)
        u = math.asin(math.sin(north) * math.cos(arc) + math.cos(north) * along)
        level = math.cos(north) * math.cos(arc) - math.sin(north) * along
        east = math.degrees(math.atan2(math.sin(arc) * math.sin(azimuth), level)) / stretch
        latitude = self.latitude + math.degrees(u - north)
        for _ in range(2):
            lack = (u - north) * radius - float(_meridian_km(self.latitude, latitude))
            latitude += lack / KM_PER_DEGREE
        return Map(min(max(latitude, -90), 90), (self.longitude + east + 180) % 360 - 180)

    def _sphere(self) -> tuple[float, float, float]:
        """Gauss's: the centre's latitude on it, its radius, and how it stretches longitude."""
        sine = math.sin(math.radians(self.latitude))
        stretch = math.sqrt(1 + _SQUASH / (1 - _SQUASH) * (1 - sine**2) ** 2)
        radius = _RADIUS * math.sqrt(1 - _SQUASH) / (1 - _SQUASH * sine**2)
        return math.asin(sine / stretch), radius, stretch


def _meridian_km(a: float, b: Any) -> Any:
    sine = np.sin(np.radians((a + b) / 2))
    return np.radians(b - a) * _RADIUS * (1 - _SQUASH) / (1 - _SQUASH * sine**2) ** 1.5
