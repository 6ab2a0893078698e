"""Tells a fault that all stations share, as of their telemetry, from a wave."""

from collections.abc import Collection, Mapping

import numpy as np

from centre_agent.detect.groups import points_of
from centre_agent.formats.metadata import Position
from protocol.times import SECOND

AT_ONCE = SECOND // 40
_MANY, _NEARLY_ALL = 8, 0.85  # stations, or their share of those that work; either will do
_WIDE_KM = 5.0  # a steep wave does reach a smaller array at once


def is_glitch(stations: Collection[str], working: int, sites: Mapping[str, Position]) -> bool:
    """`stations` are those with an onset within AT_ONCE of some moment."""
    if len(stations) < min(max(_NEARLY_ALL * working, 2), _MANY):
        return False
    if not all(station in sites for station in stations):
        return True
    points = points_of(sites[station] for station in stations)
    return bool(np.linalg.norm(np.ptp(points, axis=0)) > _WIDE_KM)
