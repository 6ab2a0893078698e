"""Hypocentres from arrival times, by least squares that give outliers little weight."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from centre_agent.detect.screening import impossible_picks
from centre_agent.earth.geodesy import Map, azimuthal_gap
from centre_agent.earth.model import Model
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.metadata import Position
from centre_agent.formats.picks import Arrival, Pick
from native.rays import Floats
from protocol.errors import SeisdialError
from protocol.times import SECOND

Corrections = Mapping[tuple[str, str], float]  # seconds that a station's phase comes late
Positions = Callable[[str, str, int], Position | None]  # by station, channel and time

LEAST_PICKS, LEAST_STATIONS = 4, 3
_USUAL_UNCERTAINTY = {"P": 0.05, "S": 0.1}
_MODEL_ERROR = np.array([0.01, 0.02])  # shares of P's and S's travel time, as hypomh has them
_FREEDOM = 4  # of the Student's t that residuals are taken to follow
_START_DEPTHS = (3.0, 12.0, 50.0)
_DEEPEST = 750.0
_PRIOR_DEPTH = 10.0
_PRIOR = np.array([500.0, 500.0, 100.0, 1e6]) ** -2  # so weak that it only settles a tie
_RECENTRE_KM = 30.0
_MOST_STEPS, _LONGEST_STEP = 40, 100  # km or seconds
_LEAST_GAIN = 0.005  # of cost, for another step to be worth taking
_MEDIAN_TO_SIGMA = 1.48  # of the sizes of normal errors
_LEAST_RESIDUALS = 5  # for a station correction


class UnlocatableError(SeisdialError):
    """The picks are too few."""


class _Fit(NamedTuple):
    point: Floats  # north, east, depth and origin time
    residuals: Floats
    slopes: Floats
    travel: Floats


@dataclass(frozen=True)
class Locator:
    model: Model
    sites: Mapping[str, Position]
    corrections: Corrections = field(default_factory=dict)
    positions: Positions | None = None  # without it, each sensor is always at its site

    def position(self, station: str, channel: str, time: int) -> Position:
        """Where a station's sensor stood: the one with that channel, or else its main one."""
        return (self.positions and self.positions(station, channel, time)) or self.sites[station]

    def at(self, time: int, channels: Mapping[str, str]) -> "Locator":
        """For these stations alone, each where the sensor with its channel stood at `time`."""
        sites = {s: self.position(s, channel, time) for s, channel in channels.items()}
        return replace(self, sites=sites, positions=None)

    def of(self, h: Hypocentre, stations: Iterable[str]) -> "Locator":
        """As `at`, for the channels and times of an event's picks, or else for its origin time."""
        if not self.positions:
            return self
        picks = (pick for pick in reversed(h.picks) if pick.phase in ("P", "S"))
        picked = {pick.station: (pick.channel, pick.time) for pick in picks}
        sites = {s: self.position(s, *picked.get(s, ("", h.time))) for s in stations}
        return replace(self, sites=sites, positions=None)

    def usable(self, picks: Iterable[Pick]) -> list[Pick]:
        return [
            p for p in picks if p.phase in ("P", "S") and p.is_usable and p.station in self.sites
        ]

    def locate(self, picks: Iterable[Pick], near: Hypocentre | None = None) -> Hypocentre:
        """With its arrivals. `near` saves the search from several depths."""
        used = sorted(self.usable(picks), key=lambda pick: (pick.time, pick.station))
        stations = {pick.station for pick in used}
        if len(used) < LEAST_PICKS or len(stations) < LEAST_STATIONS:
            raise UnlocatableError(
                f"it takes {LEAST_PICKS} P or S picks at {LEAST_STATIONS} stations with "
                f"coordinates, and there are {len(used)} at {len(stations)}"
            )
        # Not the very first, which is where a wrong pick would be.
        sites = [self.position(pick.station, pick.channel, pick.time) for pick in used]
        first = near or sites[len(used) // 20]
        problem = _Problem(self, used, sites, Map(first.latitude, first.longitude))
        fit = problem.search([near.depth or 0] if near else _START_DEPTHS)
        if math.hypot(*fit.point[:2]) > _RECENTRE_KM:
            problem = _Problem(self, used, sites, problem.map.place(*fit.point[:2]))
            fit = problem.search([fit.point[2]])
        return problem.hypocentre(fit)

    def predict(self, h: Hypocentre, stations: Sequence[str]) -> tuple[Floats, Floats]:
        """Each station's distance, and the seconds that P (first row) and S take to it."""
        places = self.of(h, stations).places(stations)
        distances = np.hypot(*Map(h.latitude, h.longitude).project(*places[:2]))
        times = self.model.rays([[False], [True]], h.depth or 0.0, places[2], distances)[0]
        return distances, times + self.delays(stations)

    def places(self, stations: Iterable[str]) -> Floats:
        """Rows of latitudes, longitudes and elevations in km."""
        return _places(map(self.sites.__getitem__, stations))

    def delays(self, stations: Sequence[str]) -> Floats:
        return np.array([[self.corrections.get((s, phase), 0) for s in stations] for phase in "PS"])

    def corrected_for(self, events: Sequence[Sequence[Pick]], rounds: int = 5) -> "Locator":
        """With each station's median residual, found by locating and correcting in turn."""
        locator, wrong = self, [impossible_picks(picks, self.sites) for picks in events]
        events = [[p for p in picks if p not in wrong[n]] for n, picks in enumerate(events)]
        found: dict[int, Hypocentre] = {}
        for _ in range(rounds):
            residuals = defaultdict(list)
            for number, picks in enumerate(events):
                try:
                    found[number] = locator.locate(picks, found.get(number))
                except UnlocatableError:
                    continue
                for arrival in found[number].arrivals:
                    residuals[arrival.station, arrival.phase].append(arrival.residual)
            more = {
                key: round(locator.corrections.get(key, 0) + float(np.median(values)), 3)
                for key, values in residuals.items()
                if len(values) >= _LEAST_RESIDUALS
            }
            locator = replace(locator, corrections={**locator.corrections, **more})
        return locator


class _Problem:
    def __init__(
        self, locator: Locator, picks: list[Pick], sites: list[Position], centre: Map
    ) -> None:
        self.map, self._picks, self._model = centre, picks, locator.model
        *places, self._elevations = _places(sites)
        self._xy = centre.project(*places)
        self._is_s = np.array([pick.phase == "S" for pick in picks])
        self._times = np.array(
            [
                (p.time - picks[0].time) / SECOND - locator.corrections.get((p.station, p.phase), 0)
                for p in picks
            ]
        )
        self._read = np.array([p.uncertainty or _USUAL_UNCERTAINTY[p.phase] for p in picks])
        self._ceiling = -max(float(self._elevations[:3].mean()), 0)  # about the ground

    def search(self, depths: Iterable[float]) -> _Fit:
        """Every start is judged by the same uncertainties, or a far one would widen its own."""
        fits = []
        for depth in depths:
            # A little off the station, from right under which no direction is better.
            point = np.array([0.05, 0.05, max(depth, self._ceiling), 0])
            point[3] = np.median(self._fit(point).residuals)
            fits.append(self._descend(self._fit(point)))
        spread = np.min([self._spread(fit) * self._sigma(fit) for fit in fits], axis=0)
        return min(fits, key=lambda fit: _cost(fit, spread))

    def hypocentre(self, fit: _Fit) -> Hypocentre:
        sigma = self._spread(fit) * self._sigma(fit)
        weights = _weights(fit, sigma)
        covariance = np.linalg.inv(_normal(fit, weights / sigma**2))[:3, :3]
        north, east = self._xy - fit.point[:2, None]
        azimuths = np.degrees(np.arctan2(east, north)) % 360
        takeoffs = np.degrees(np.arctan2(np.hypot(*fit.slopes[:2]), -fit.slopes[2]))
        columns = fit.residuals, np.hypot(north, east), azimuths, takeoffs, sigma, weights
        rows = zip(self._picks, np.round(columns, 3).T.tolist(), strict=True)
        place = self.map.place(*fit.point[:2])
        return Hypocentre(
            round(self._picks[0].time + round(fit.point[3] * SECOND), -6),
            round(place.latitude, 5),
            round(place.longitude, 5),
            round(float(fit.point[2]), 3),
            stations=len({pick.station for pick in self._picks}),
            p_readings=int((~self._is_s).sum()),
            s_readings=int(self._is_s.sum()),
            rms=round(math.sqrt(np.average(fit.residuals**2, weights=weights)), 3),
            gap=round(azimuthal_gap(azimuths), 1),
            covariance=tuple(np.round(covariance[np.triu_indices(3)], 6).tolist()),
            arrivals=tuple(Arrival(pick.station, pick.phase, *row) for pick, row in rows),
        )

    def _descend(self, fit: _Fit) -> _Fit:
        """Levenberg and Marquardt's method, with the weights renewed at each step."""
        damping = 1e-4
        for _ in range(_MOST_STEPS):
            sigma = self._spread(fit) * self._sigma(fit)
            weights, cost = _weights(fit, sigma) / sigma**2, _cost(fit, sigma)
            normal = _normal(fit, weights)
            pull = fit.slopes @ (weights * fit.residuals) - _PRIOR * _from_prior(fit.point)
            if fit.point[2] <= self._ceiling and pull[2] < 0:
                normal[2, 2] *= 1e9  # which holds the depth at the ground
            while True:
                step = np.linalg.solve(normal + np.diag(damping * normal.diagonal()), pull)
                point = fit.point + step * min(1, _LONGEST_STEP / (np.abs(step).max() + 1e-9))
                point[2] = min(max(point[2], self._ceiling), _DEEPEST)
                if (gain := cost - _cost(trial := self._fit(point), sigma)) >= 0:
                    break
                if (damping := max(damping * 10, 1e-3)) > 100:
                    return fit
            fit, damping = trial, damping / 10
            if gain < _LEAST_GAIN:
                break
        return fit

    def _fit(self, point: Floats) -> _Fit:
        away = point[:2, None] - self._xy
        distances = np.hypot(*away) + 1e-9
        travel, level, down = self._model.rays(self._is_s, point[2], self._elevations, distances)
        slopes = np.ones((4, len(travel)))
        slopes[:2], slopes[2] = away * (level / distances), down
        return _Fit(point, self._times - point[3] - travel, slopes, travel)

    def _sigma(self, fit: _Fit) -> Floats:
        return np.asarray(
            np.hypot(self._read, _MODEL_ERROR[self._is_s.view(np.uint8)] * fit.travel)
        )

    def _spread(self, fit: _Fit) -> float:
        """By how much the residuals show the uncertainties to be too small."""
        sizes = np.sort(np.abs(fit.residuals) / self._sigma(fit))
        return max(1.0, _MEDIAN_TO_SIGMA * float(sizes[len(sizes) // 2]))


def _places(sites: Iterable[Position]) -> Floats:
    rows = [(site.latitude, site.longitude, (site.elevation or 0) / 1000) for site in sites]
    return np.array(rows).reshape(-1, 3).T


def _from_prior(point: Floats) -> Floats:
    return point - (0, 0, _PRIOR_DEPTH, 0)


def _cost(fit: _Fit, sigma: Floats) -> float:
    misfit = _FREEDOM * np.log1p((fit.residuals / sigma) ** 2 / _FREEDOM).sum()
    return float(misfit + _PRIOR @ _from_prior(fit.point) ** 2)


def _weights(fit: _Fit, sigma: Floats) -> Floats:
    return 1 / (1 + (fit.residuals / sigma) ** 2 / _FREEDOM)


def _normal(fit: _Fit, weights: Floats) -> Floats:
    return np.asarray((fit.slopes * weights) @ fit.slopes.T + np.diag(_PRIOR))
