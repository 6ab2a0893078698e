"""Which stations must agree before the network triggers."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from centre_agent.config.detect import Group
from centre_agent.earth.geodesy import KM_PER_DEGREE
from centre_agent.formats.metadata import Position
from native.rays import Floats
from protocol.streams import station_matches

_NEIGHBOURS = 8  # in a group that the geometry makes, its own station included
_AROUND = 40  # stations that are looked at, for each that has triggered


class Zone(NamedTuple):
    name: str
    members: list[int]  # places in the list of stations
    quorum: int
    least: int  # to which the quorum may fall while members are unfit


def zones(
    stations: Sequence[str], sites: Mapping[str, Position], groups: Sequence[Group], quorum: int
) -> list[Zone]:
    """Without `groups`: one around each station, and one of everything if some have no place."""
    found = []
    for group in groups:
        members = [n for n, name in enumerate(stations) if station_matches(name, group.stations)]
        found.append(Zone(group.name, members, min(group.quorum or quorum, len(members)), 1))
    if not groups:
        placed = [n for n, name in enumerate(stations) if name in sites]
        points = points_of(sites[stations[n]] for n in placed)
        size = max(_NEIGHBOURS, 2 * quorum)
        circles = {
            stations[n]: [placed[m] for m in nearest(points, point, size)]
            for n, point in zip(placed, points, strict=True)
        }
        if len(placed) < len(stations) or len(stations) <= size:
            circles = {"ALL": list(range(len(stations)))} | (circles if len(placed) > size else {})
        for name, members in sorted(circles.items()):
            needed = min(quorum, len(members))
            found.append(Zone(name, members, needed, min(needed, 2)))
    return [zone for zone in found if zone.members]


def around(
    chosen: Iterable[str], stations: Collection[str], sites: Mapping[str, Position]
) -> set[str]:
    """The stations worth looking at, for an earthquake that the `chosen` ones felt."""
    placed, centres = sorted(s for s in stations if s in sites), [s for s in chosen if s in sites]
    if not centres:
        return set(stations)
    points, found = points_of(sites[name] for name in placed), set(chosen) & set(stations)
    for centre in points_of(sites[name] for name in centres):
        found.update(placed[n] for n in nearest(points, centre, _AROUND))
    return found


def points_of(sites: Iterable[Position]) -> Floats:
    """Kilometres from the centre of a round earth."""
    north, east = np.radians([(s.latitude, s.longitude) for s in sites]).reshape(-1, 2).T
    unit = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.asarray(np.degrees(KM_PER_DEGREE) * np.transpose(unit))


def nearest(points: Floats, point: Floats, count: int) -> list[int]:
    order: list[int] = np.argsort(-(points @ point), kind="stable")[:count].tolist()
    return order
