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


class Plane(NamedTuple):
    strike: float
    dip: float
    rake: float


class Mechanism(NamedTuple):
    p: Axis
    t: Axis

    @classmethod
    def of_plane(cls, strike: float, dip: float, rake: float) -> Mechanism:
        along, down_dip = Axis(strike, 0).vector, Axis(strike + 90, dip).vector
        normal = np.cross(down_dip, along)  # into the hanging wall
        slip = math.cos(math.radians(rake)) * along - math.sin(math.radians(rake)) * down_dip
        return cls(Axis.along(normal - slip), Axis.along(normal + slip))

    @property
    def frame(self) -> Vector:
        """The T, P and null axes, as rows."""
        t, p = self.t.vector, self.p.vector
        return np.array([t, p, np.cross(t, p)])

    @property
    def planes(self) -> tuple[Plane, Plane]:
        t, p = self.t.vector, self.p.vector
        return _plane(t + p, t - p), _plane(t - p, t + p)

    def angle_to(self, other: Mechanism) -> float:
        """Kagan's: the least rotation that takes the one to the other."""
        return float(kagan_angles(other.frame[None], self.frame)[0][0])

    def is_compression(self, ray: Vector) -> bool:
        return bool(abs(ray @ self.t.vector) > abs(ray @ self.p.vector))


# A double couple is unchanged by half a turn about any of its axes.
_HALF_TURNS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


def kagan_angles(frames: Vector, frame: Vector) -> tuple[Vector, Vector]:
    """From each of `frames` to `frame`; and each of them again, turned to lie nearest it."""
    traces = (frames * frame).sum(axis=2) @ _HALF_TURNS.T
    angles = np.degrees(np.arccos(np.clip((traces.max(axis=1) - 1) / 2, -1, 1)))
    return angles, frames * _HALF_TURNS[traces.argmax(axis=1), :, None]


def _plane(normal: Vector, slip: Vector) -> Plane:
    normal, slip = (normal, slip) if normal[2] <= 0 else (-normal, -slip)
    strike = math.degrees(math.atan2(-normal[0], normal[1])) % 360
    dip = math.degrees(math.atan2(math.hypot(*normal[:2]), -normal[2]))
    along, down_dip = Axis(strike, 0).vector, Axis(strike + 90, dip).vector
    return Plane(strike, dip, math.degrees(math.atan2(-slip @ down_dip, slip @ along)))
