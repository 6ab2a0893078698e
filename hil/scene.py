"""Synthetic earthquakes under a network. In a half-space, their rays owe nothing to ours."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from centre_agent.earth.mechanism import Mechanism
from hil.win import WinNetwork
from protocol.segment import Segment
from protocol.streams import StreamId

RATE, VP, VS = 100, 6.0, 3.5
MODEL = f"top_km,vp_km_s,vs_km_s\n0,{VP},{VS}\n"
_CENTRE, _KM_PER_DEGREE = (36.0, 138.0), (110.96, 90.16)
_NOISE = 20.0  # counts


class Shock(NamedTuple):
    seconds: float
    north: float  # km from the middle of the network
    east: float
    depth: float = 8.0
    size: float = 20_000.0  # counts of P at 10 km
    mechanism: Mechanism = Mechanism.of_plane(30, 60, 80)

    @property
    def place(self) -> tuple[float, float]:
        return _degrees(self.north, self.east)


@dataclass
class Scene:
    """Stations on a rough grid, each with Z, N and E."""

    stations: int
    seconds: int
    shocks: list[Shock]
    spacing: float = 10.0
    seed: int = 0
    places: NDArray[np.float64] = field(init=False)
    ground: NDArray[np.int32] = field(init=False)  # a row for each channel

    def __post_init__(self) -> None:
        random, side = np.random.default_rng(self.seed), int(np.ceil(np.sqrt(self.stations)))
        grid = np.transpose(divmod(np.arange(self.stations), side)) - (side - 1) / 2
        self.places = self.spacing * (grid + random.uniform(-0.25, 0.25, grid.shape))
        motion = random.normal(0, _NOISE, (self.stations, 3, self.seconds * RATE))
        for shock in self.shocks:
            for station, rows in enumerate(motion):
                self._shake(rows, station, shock, random)
        self.ground = np.rint(motion).astype(np.int32).reshape(3 * self.stations, -1)

    def arrivals(self, station: int, shock: Shock) -> tuple[float, float]:
        km = float(np.linalg.norm(self._ray(station, shock)))
        return shock.seconds + km / VP, shock.seconds + km / VS

    def segments(self, start: int) -> list[Segment]:
        streams = (StreamId.parse(WinNetwork.stream(n)) for n in range(len(self.ground)))
        return [
            Segment(s, start, Fraction(RATE), row)
            for s, row in zip(streams, self.ground, strict=True)
        ]

    def sites(self) -> dict[str, tuple[float, float]]:
        return {f"XX.S{n:04}": _degrees(*place) for n, place in enumerate(self.places.tolist())}

    def _ray(self, station: int, shock: Shock) -> NDArray[np.float64]:
        return np.append(self.places[station] - (shock.north, shock.east), -shock.depth)

    def _shake(self, rows: NDArray[Any], station: int, shock: Shock, random: Any) -> None:
        ray = self._ray(station, shock)
        size = shock.size * (10 / np.linalg.norm(ray)) ** 1.5
        sign = 1 if shock.mechanism.is_compression(ray) else -1
        shares = (sign, 0.3, 0.3), (0.8, 3, -2)
        for onset, hertz, share in zip(self.arrivals(station, shock), (12, 7), shares, strict=True):
            first = int(np.ceil(onset * RATE))
            t = np.arange(first, min(first + 8 * RATE, rows.shape[1])) / RATE - onset
            pulse = np.sin(2 * np.pi * hertz * t) * np.exp(-t / 0.2)
            coda = 0.3 * random.normal(size=(3, len(t))) * np.exp(-t / 0.8) * np.minimum(t / 0.1, 1)
            rows[:, first : first + len(t)] += size * np.array(share)[:, None] * (pulse + coda)


@dataclass(frozen=True)
class SceneNetwork(WinNetwork):
    """A scene as WIN channels, over and over. `ground` has a row for each."""

    sites: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, scene: Scene) -> "SceneNetwork":
        return cls(scene.ground, len(scene.ground), RATE, tuple(scene.sites().values()))

    def samples(self, numbers: Any, first: int, seconds: int = 1) -> NDArray[np.int32]:
        places = (first * RATE + np.arange(seconds * RATE)) % self.ground.shape[1]
        return np.asarray(self.ground[np.asarray(numbers)[..., None], places])

    def place(self, station: int) -> tuple[float, float]:
        return self.sites[station]


def _degrees(north: float, east: float) -> tuple[float, float]:
    return _CENTRE[0] + north / _KM_PER_DEGREE[0], _CENTRE[1] + east / _KM_PER_DEGREE[1]
