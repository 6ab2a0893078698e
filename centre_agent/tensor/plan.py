"""What is asked for, and what follows from the magnitude and the geometry where nothing is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from centre_agent.earth.tensor import half_duration
from centre_agent.tensor.band import Band
from centre_agent.tensor.library import DEPTHS
from centre_agent.tensor.records import Record
from native.rays import Floats
from protocol.streams import station_matches

LEAST_STATIONS = 3
_MOST_STATIONS = 12
_ENOUGH = 6  # stations, short of which those beyond the usual distances are taken too
_CLEAR = 2.0  # times the noise's rms
_LEAST_QUIET = 30.0  # seconds before P, for the noise to be measured
_TAIL_SPEED = 2.8  # km/s: the slowest waves in a window
_NEAR_HYPOCENTRE = 30.0  # km, within which the depth is searched
_ODD_SIZE = 6.0  # times the median station's amplitude, at one distance


class _Class(NamedTuple):
    below: float  # magnitude
    bands: tuple[tuple[float, float], ...]  # the next is tried if noise leaves too few stations
    nearest: float
    farthest: float


_CLASSES = (
    _Class(4.0, ((0.02, 0.1), (0.04, 0.1)), 20, 200),
    _Class(5.5, ((0.02, 0.05), (0.02, 0.1), (0.04, 0.1)), 40, 400),
    _Class(6.5, ((0.01, 0.05), (0.02, 0.05)), 60, 500),
    _Class(7.5, ((0.01, 0.02),), 130, 700),
    _Class(math.inf, ((0.005, 0.02),), 300, 1000),
)
FARTHEST = _CLASSES[-1].farthest


@dataclass(frozen=True)
class Request:
    time: int
    latitude: float
    longitude: float
    magnitude: float | None = None  # a first guess
    hypocentre_depth: float | None = None  # near which the depth is searched
    depth: float | None = None  # fixed
    band: tuple[float, float] | None = None
    length: float | None = None  # seconds from the origin
    stations: str | None = None  # globs; these are used whatever their fit
    full: bool = False
    velocity: bool = False
    zero_phase: bool = False
    exact: bool = False  # distances, and not the grid's

    @property
    def depths(self) -> list[float]:
        if self.depth is not None:
            return [self.depth]
        centre = self.hypocentre_depth
        if centre is None:
            return list(DEPTHS)
        around = np.arange(DEPTHS[0], centre + _NEAR_HYPOCENTRE, DEPTHS[1] - DEPTHS[0])
        return [km for km in around.tolist() if km > centre - _NEAR_HYPOCENTRE]

    def bands(self, magnitude: float) -> list[Band]:
        edges = [self.band] if self.band else _class_of(magnitude).bands
        return [Band(low, high, self.zero_phase, self.velocity) for low, high in edges]

    def end(self, record: Record, band: Band, magnitude: float) -> float:
        """Of its window, if the record is long enough."""
        usual = record.distance / _TAIL_SPEED + band.ringing + 2 * half_duration(magnitude)
        return self.length or usual


class Shifts(NamedTuple):
    """Seconds by which a record may be later than its synthetic."""

    delays: Floats  # common to all: the centroid's, and the model's bias
    strays: Floats  # further ones, in case the origin time is wrong by half a period or so
    play: Floats  # of each station, about those

    @classmethod
    def allowed(cls, magnitude: float, band: Band, distances: Floats) -> "Shifts":
        step, period = min(0.1 / band.high, 2), 1 / math.sqrt(band.low * band.high)
        delays = np.arange(-2, 4 + 2 * half_duration(magnitude) + step / 2, step)
        beyond = np.arange(1, 10) * period / 7
        strays = np.concatenate([delays[0] - beyond, delays[-1] + beyond])
        return cls(delays, strays, np.minimum(1.5 + 0.02 * distances, 0.35 / band.high))


def noisy(record: Record, motion: Floats, end: float, step: float) -> dict[str, str]:
    """The components that hardly rise above what came before P. `step` is that of `motion`."""
    first = record.start + (record.first_p - record.start) / 4  # past the taper
    if record.first_p - first < _LEAST_QUIET:
        return {}
    times = first, record.first_p, max(end, record.first_p + 10)
    quiet, onset, stop = (round(time / step) for time in times)
    noise, waves = (
        motion[:, np.arange(*span)].std(axis=1) for span in ((quiet, onset), (onset, stop))
    )
    return {
        name: f"noisy: its signal is {ratio:.1f} times the noise"
        for name, ratio in zip("ZRT", waves / (noise + 1e-300), strict=True)
        if ratio < _CLEAR
    }


def choose(
    records: Sequence[Record], sizes: Floats, request: Request, magnitude: float
) -> dict[str, str]:
    """Why each of those that are not chosen is not. `sizes` are their records' peaks."""
    if request.stations:
        return {r.station: "" for r in records if not station_matches(r.station, request.stations)}
    kind, reasons = _class_of(magnitude), {r.station: r.doubt for r in records if r.doubt}
    reduced = sizes * np.sqrt([max(record.distance, 30) for record in records])
    for record, ratio in zip(records, reduced / np.median(reduced), strict=True):
        if len(records) > LEAST_STATIONS and not 1 / (3 * _ODD_SIZE) < ratio < _ODD_SIZE:
            reasons[record.station] = (
                f"it is {ratio:.2g} times as large as most: check its response"
            )

    def outside(record: Record) -> float:
        return max(kind.nearest / max(record.distance, 1e-3), record.distance / kind.farthest, 1)

    left = sorted((r for r in records if r.station not in reasons), key=outside)
    for place, record in enumerate(left):
        if outside(record) > (1 if place >= _ENOUGH else 3):
            side = "near" if record.distance < kind.nearest else "far"
            reasons[record.station] = (
                f"at {record.distance:.0f} km, it is too {side} for M{magnitude:.1f}"
            )
    left, chosen = [record for record in left if record.station not in reasons], list[Record]()

    def novelty(record: Record) -> float:
        turns = (abs((record.azimuth - each.azimuth + 180) % 360 - 180) for each in chosen)
        return (min(turns, default=180) + 10) / math.sqrt(record.distance + 100)

    while left and len(chosen) < _MOST_STATIONS:
        chosen.append(left.pop(max(range(len(left)), key=lambda n: novelty(left[n]))))
    return reasons | {record.station: "nearer stations cover its azimuth" for record in left}


def _class_of(magnitude: float) -> _Class:
    return next(kind for kind in _CLASSES if magnitude < kind.below)
