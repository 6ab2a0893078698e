"""The square of the Earth that a map shows, in equirectangular projection."""

import math
from typing import Any, NamedTuple

import numpy as np

from centre_agent.earth.geodesy import KM_PER_DEGREE

_MARGIN = 1.2
_LEAST_KM = 20.0


class Frame(NamedTuple):
    latitude: float  # of its middle
    longitude: float
    height: float  # degrees
    width: float

    @classmethod
    def about(cls, latitude: float, longitude: float, height: float) -> "Frame":
        height = min(max(height, _LEAST_KM / KM_PER_DEGREE), 360)
        reach = max(90 - height / 2, 0)
        latitude = min(max(latitude, -reach), reach)
        return cls(latitude, longitude, height, min(height / math.cos(math.radians(latitude)), 360))

    @classmethod
    def around(cls, latitudes: Any, longitudes: Any) -> "Frame":
        """By the shorter way round, which may be over the date line. The world, for no places."""
        if not len(latitudes):
            return cls.about(0, 150, 360)
        east = np.sort(np.mod(longitudes, 360))
        gaps = np.diff(east, append=east[0] + 360)
        width, west = 360 - gaps.max(), east[(gaps.argmax() + 1) % len(east)]
        middle = (np.min(latitudes) + np.max(latitudes)) / 2
        height = _MARGIN * max(np.ptp(latitudes), width * math.cos(math.radians(middle)))
        frame = cls.about(float(middle), float(west + width / 2 + 180) % 360 - 180, float(height))
        return frame if frame.width >= width else frame._replace(width=min(_MARGIN * width, 360))

    @property
    def km(self) -> float:
        return self.height * KM_PER_DEGREE

    def project(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        """Shares of its width from the left, and of its height from the bottom."""
        east = (np.asarray(longitude) - self.longitude + 180) % 360 - 180
        return 0.5 + east / self.width, 0.5 + (np.asarray(latitude) - self.latitude) / self.height

    def holds(self, latitude: Any, longitude: Any) -> Any:
        x, y = self.project(latitude, longitude)
        return (np.abs(x - 0.5) <= 0.5) & (np.abs(y - 0.5) <= 0.5)
