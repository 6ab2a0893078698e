"""A double couple, by its axes. Vectors are north, east, down; angles are degrees."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Axis(NamedTuple):
    azimuth: float
    plunge: float  # down from the horizontal

    @classmethod
    def along(cls, vector: Vector) -> Axis:
        north, east, down = vector if vector[2] >= 0 else -vector
        plunge = math.degrees(math.atan2(down, math.hypot(north, east)))
        return cls(round(math.degrees(math.atan2(east, north)), 6) % 360, round(plunge, 6))

    @property
    def vector(self) -> Vector:
        azimuth, plunge = map(math.radians, self)
        level = math.cos(plunge)
        return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(plunge)])

    def angle_to(self, other: Axis) -> float:
        return math.degrees(math.acos(min(abs(float(self.vector @ other.vector)), 1)))


class Mechanism(NamedTuple):
    p: Axis
    t: Axis

    @classmethod
    def of_plane(cls, strike: float, dip: float, rake: float) -> Mechanism:
        along, down_dip = Axis(strike, 0).vector, Axis(strike + 90, dip).vector
        normal = np.cross(down_dip, along)  # into the hanging wall
        slip = math.cos(math.radians(rake)) * along - math.sin(math.radians(rake)) * down_dip
        return cls(Axis.along(normal - slip), Axis.along(normal + slip))

    def is_compression(self, ray: Vector) -> bool:
        return bool(abs(ray @ self.t.vector) > abs(ray @ self.p.vector))
