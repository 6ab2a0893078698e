"""Magnitudes from readings of amplitude and duration."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from centre_agent.formats.picks import CLIPPED, CODA_END, PEAK_VELOCITY, WOOD_ANDERSON, Pick
from protocol.times import SECOND

_FAR = 200.0  # km, from where WIN's formulas change
_NEAREST = 0.5  # km
_SCATTER = 1.0  # by which a station, or a scale, may differ from the others
_LEAST, _MOST = -6, 10  # beyond these, the readings are in some other unit


def local(nanometres: float, km: float) -> float:
    """IASPEI's form of Hutton and Boore (1987). Distances are hypocentral throughout."""
    return math.log10(nanometres) + 1.11 * math.log10(km) + 0.00189 * km - 2.09


def by_velocity(metres_per_second: float, km: float) -> float:
    """Watanabe (1971), as hypomh has it."""
    far = 0.0015 * max(km - _FAR, 0)
    return (math.log10(100 * metres_per_second) + 1.73 * math.log10(km) + 2.5 + far) / 0.85


def by_duration(seconds: float, km: float) -> float:
    """Tsumura (1967), as hypomh has it."""
    return 2.85 * math.log10(seconds) + (-2.36 if km < _FAR else -2.53 + 0.0014 * km)


_SCALES = {
    "ML": (WOOD_ANDERSON, local),
    "Mv": (PEAK_VELOCITY, by_velocity),
    "Md": (CODA_END, by_duration),
}


def by_station(picks: Sequence[Pick], km: Mapping[str, float], scale: str) -> dict[str, float]:
    phase, formula = _SCALES[scale]
    onsets = {pick.station: pick.time for pick in picks if pick.phase == "P"}
    found = defaultdict(list)
    for pick in picks:
        if pick.phase == phase and pick.is_usable and pick.station in km:
            lasted = (pick.time - onsets.get(pick.station, pick.time)) / SECOND
            if (size := lasted if phase == CODA_END else pick.amplitude or 0) > 0:
                found[pick.station].append(formula(size, max(km[pick.station], _NEAREST)))
    return {station: statistics.fmean(values) for station, values in found.items()}


def magnitude(
    picks: Sequence[Pick], km: Mapping[str, float], scales: Iterable[str]
) -> tuple[float, str] | None:
    """On the first of the scales that has readings: the mean of the stations, without any that
    is over one unit from their median, as a wrong gain would be. A scale is passed over if it
    is as far below what the clipped channels show at the least."""
    bound = lower_bound(picks, km)
    least = _LEAST if bound is None else max(_LEAST, bound - _SCATTER)
    for scale in scales:
        mean = _mean(by_station(picks, km, scale))
        if mean is not None and least <= mean <= _MOST:
            return round(mean, 2), scale
    return None


def lower_bound(picks: Sequence[Pick], km: Mapping[str, float]) -> float | None:
    """The ML, or else the Mv, that the clipped channels show."""
    clipped = [replace(pick, is_usable=True) for pick in picks if pick.note == CLIPPED]
    bounds = (_mean(by_station(clipped, km, scale)) for scale in ("ML", "Mv"))
    return next((round(each, 2) for each in bounds if each is not None), None)


def _mean(sizes: Mapping[str, float]) -> float | None:
    if not sizes:
        return None
    middle = statistics.median_low(sizes.values())
    return statistics.fmean(size for size in sizes.values() if abs(size - middle) <= _SCATTER)
