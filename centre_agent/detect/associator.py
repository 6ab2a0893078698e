"""Sorts picks into earthquakes.

A source's evidence is the logarithm of how much likelier the picks are with it than as strays.
A pick adds to it by how well it fits and how seldom its station makes one so strong; a silent
station nearer than those that picked takes away. The best source is taken first, with its picks.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from centre_agent.detect.groups import nearest, points_of
from centre_agent.detect.locator import Locator, UnlocatableError
from centre_agent.earth.geodesy import Map
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick
from native.rays import Floats
from protocol.spans import Span
from protocol.times import SECOND

SURE = 0.5  # the score from which a pick may begin an event
_NEIGHBOURS = 30  # of a pick's station, among which its event is looked for
_RINGS = np.array([0.3, 0.6, 1, 1.5, 2.1, 2.9, 4, 5.5, 7.5, 10, 14])  # in station spacings
_SPACINGS = 6, 60  # km, at least and at most
_SPOKES = 20
_DEPTHS = np.array([0.15, 0.6, 1.1, 1.8, 3, 5, 9])  # likewise
_SEEN = 0.6  # the chance that a station within an event's reach picks a phase
_SOON, _IN_CODA = 2.0, 0.2  # the chance that a P comes so many seconds after another onset
_MISNAMED = 0.25  # the chance that the picker took P for S, or S for P
_FIT = np.array([[0.1], [0.16]])  # seconds by which P and S may miss,
_DRIFT = 0.025  # and the share of their travel time
_LEAST_SECONDS = 60.0  # over which a station's rate of picks is judged
_CODA = np.array([[1.0], [2.0]])  # seconds after P and S in which an onset is the same event's
_BEFORE, _AFTER = 10.0, 5.0  # seconds around a span, from which picks may begin an event
_PLAIN = 5  # times the least evidence
_MOST_TURNS = 4  # of locating, and gathering the picks again
_BEYOND = 1.2  # times the distance of its farthest pick, to which an event explains onsets

Indices = NDArray[np.intp]


class _Grid(NamedTuple):
    """Trial sources around a station."""

    centre: Map
    nodes: Floats  # rows of north, east and depth
    stations: Indices
    times: Floats  # by phase, node and station
    sigma: Floats  # likewise
    order: Indices  # each node's stations, nearest first


class Associator:
    def __init__(
        self,
        locator: Locator,
        picks: Sequence[Pick],
        stations: Sequence[str],
        is_listening: Callable[[str, int], bool],
        seconds: float,
    ) -> None:
        """`stations` are all that were listened to, for so many `seconds`."""
        self._locator, self._names, self._is_listening = locator, list(stations), is_listening
        self._picks = sorted(locator.usable(picks), key=lambda pick: (pick.station, pick.time))
        self._epoch = min((pick.time for pick in self._picks), default=0)
        self._time = np.array([(pick.time - self._epoch) / SECOND for pick in self._picks])
        self._station = np.array([self._names.index(pick.station) for pick in self._picks], np.intp)
        self._score = np.array([1 if p.score is None else p.score for p in self._picks])
        self._doubt = np.array([pick.uncertainty or 0 for pick in self._picks])
        self._is_free = np.ones(len(self._picks), bool)
        self._points = points_of(locator.sites[name] for name in self._names)
        self._grids: dict[int, _Grid] = {}
        self._worth = self._worths(seconds)

    def _worths(self, seconds: float) -> Floats:
        """What each pick would add to the evidence as P, and as S, apart from its fit."""
        is_same_station = self._station[:, None] == self._station
        as_strong = is_same_station & (self._score[:, None] <= self._score)
        rate = as_strong.sum(axis=1) / max(seconds, _LEAST_SECONDS)
        is_p = np.array([pick.phase == "P" for pick in self._picks])
        lag = self._time[:, None] - self._time
        is_prior = is_same_station & (self._score >= SURE)
        is_in_coda = (is_prior & (lag > 0) & (lag < _SOON)).any(axis=1)
        as_p = np.where(is_p, 1, _MISNAMED) * np.where(is_in_coda, _IN_CODA, 1)
        odds = _SEEN / (1 - _SEEN) * np.array([as_p, np.where(is_p, _MISNAMED, 1)])
        return np.asarray(np.log(odds / (rate * math.sqrt(2 * math.pi))))

    def events(
        self, span: Span, least_evidence: float, least_stations: int
    ) -> Iterator[Hypocentre]:
        """Those that begin in `span`, and those before it whose waves could pass for some."""
        low, high = ((time - self._epoch) / SECOND for time in span)
        is_near = (self._time > low - _BEFORE) & (self._time < high + _AFTER)
        seeds = np.flatnonzero(is_near & (self._score >= SURE))
        queue, plain = [], _PLAIN * least_evidence
        # A large earthquake is taken at once, which saves trying each of its picks.
        for seed in seeds[np.argsort(-self._score[seeds], kind="stable")].tolist():
            if self._is_free[seed]:
                promise, guess, sigma = self._search(seed)
                if promise > plain and (event := self._accept(guess, sigma, plain, least_stations)):
                    yield event
                else:
                    queue.append((-promise, seed))
        heapq.heapify(queue)
        while queue and -queue[0][0] > least_evidence / 2:
            seed = heapq.heappop(queue)[1]
            if not self._is_free[seed]:
                continue
            promise, guess, sigma = self._search(seed)
            if queue and promise < -queue[0][0] - 1e-9:  # an earlier event has taken picks
                heapq.heappush(queue, (-promise, seed))
            elif event := self._accept(guess, sigma, least_evidence, least_stations):
                yield event

    def _accept(
        self, guess: Hypocentre, coarseness: float, least_evidence: float, least_stations: int
    ) -> Hypocentre | None:
        try:
            evidence, event = self._refine(guess, coarseness)
        except UnlocatableError:
            return None
        if evidence < least_evidence or (event.stations or 0) < least_stations:
            return None
        self._take(event)
        return replace(event, evidence=round(evidence, 1))

    def _search(self, seed: int) -> tuple[float, Hypocentre, float]:
        """The best node for the seed to be of, and how coarse the grid is there."""
        grid, time = self._grid(int(self._station[seed])), self._time[seed]
        origins = time - grid.times[int(self._picks[seed].phase == "S"), :, 0]
        reach = float(grid.times[1, : grid.times.shape[1] // 2].max())
        is_near = (self._time > time - reach / 2) & (self._time < time + reach)
        chosen = np.flatnonzero(self._is_free & is_near & np.isin(self._station, grid.stations))
        columns = np.argmax(self._station[chosen, None] == grid.stations, axis=1)
        elapsed = (self._time[chosen] - origins[:, None]).astype(np.float32)
        gains = self._gains(chosen, elapsed - grid.times[..., columns], grid.sigma[..., columns])
        # Each station gives its best pick for each phase; each node reaches as far as pays.
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        sums = np.zeros(grid.order.shape)
        sums[:, columns[firsts]] = np.maximum.reduceat(gains, firsts, axis=2).sum(axis=0)
        sums += self._silence(grid.stations, time)
        totals = np.take_along_axis(sums, grid.order, axis=1).cumsum(axis=1).max(axis=1)
        north, east, depth = grid.nodes[best := int(totals.argmax())]
        origin = self._epoch + round(origins[best] * SECOND)
        guess = Hypocentre(origin, *grid.centre.place(north, east), depth)
        return float(totals[best]), guess, float(grid.sigma[0, best, 0])

    def _refine(self, event: Hypocentre, coarseness: float) -> tuple[float, Hypocentre]:
        picks = self._gather(event, coarseness)[1]
        for turn in range(_MOST_TURNS):
            event = replace(
                self._locator.locate(picks, event if turn else None), picks=tuple(picks)
            )
            evidence, picks = self._gather(event, 0)
            if tuple(picks) == event.picks:
                break
        return evidence, event

    def _gather(self, event: Hypocentre, coarseness: float) -> tuple[float, list[Pick]]:
        """The evidence for a source, and the picks within its reach."""
        distances, travel = self._locator.predict(event, self._names)
        origin, free = (event.time - self._epoch) / SECOND, np.flatnonzero(self._is_free)
        travel = travel[:, self._station[free]]
        sigma = np.hypot(np.hypot(_FIT, _DRIFT * travel), np.hypot(coarseness, self._doubt[free]))
        misses = self._time[free] - origin - travel
        gains = self._gains(free, misses[:, None], sigma[:, None])[:, 0]
        best: dict[tuple[int, int], int] = {}
        sums = self._silence(np.arange(len(self._names)), origin)
        for gain, phase, n in sorted(
            ((gains[phase, n], phase, free[n]) for phase, n in np.argwhere(gains > 0)), reverse=True
        ):
            if (self._station[n], phase) not in best and n not in best.values():
                best[self._station[n], phase] = n
                sums[self._station[n]] += gain
        order = np.argsort(distances, kind="stable")
        totals = sums[order].cumsum()
        within = set(order[: totals.argmax() + 1])
        picks = [
            _named(self._picks[n], "PS"[phase])
            for (station, phase), n in sorted(best.items())
            if station in within or self._score[n] >= SURE
        ]
        return float(totals.max()), picks

    def _gains(self, chosen: Indices, misses: Floats, sigma: Floats) -> Floats:
        """By phase, source and pick. Misses fall off as Laplace's law has it: picks have tails."""
        worth = self._worth[:, None, chosen].astype(misses.dtype)
        return np.asarray(np.maximum(worth - np.log(sigma) - np.abs(misses) / sigma, 0))

    def _silence(self, stations: Indices, seconds: float) -> Floats:
        time = self._epoch + round(seconds * SECOND)
        listening = [self._is_listening(self._names[n], time) for n in stations]
        return np.asarray(2 * math.log(1 - _SEEN) * np.array(listening, float))

    def _take(self, event: Hypocentre) -> None:
        """Its picks, and the other onsets that its waves explain."""
        distances, travel = self._locator.predict(event, self._names)
        travel = travel[:, self._station]
        late = self._time - (event.time - self._epoch) / SECOND - travel
        slack = 2 * np.hypot(_FIT, _DRIFT * travel)
        is_reached = distances[self._station] <= _BEYOND * max(a.distance for a in event.arrivals)
        self._is_free &= ~(is_reached & ((late > -slack) & (late < _CODA + slack)).any(axis=0))
        used = {(pick.station, pick.time) for pick in event.picks}
        self._is_free &= [(pick.station, pick.time) not in used for pick in self._picks]

    def _grid(self, station: int) -> _Grid:
        if station not in self._grids:
            others = nearest(self._points, self._points[station], _NEIGHBOURS)
            stations = np.array([station, *(n for n in others if n != station)])
            self._grids[station] = _grid_around(self._locator, self._names, stations)
        return self._grids[station]


def _grid_around(locator: Locator, names: list[str], stations: Indices) -> _Grid:
    chosen = [names[n] for n in stations]
    latitudes, longitudes, elevations = locator.places(chosen)
    centre = Map(latitudes[0], longitudes[0])
    xy = centre.project(latitudes, longitudes)
    neighbours = np.hypot(*xy)[1:5]  # km to the nearest four
    spacing = float(np.clip(np.median(neighbours) if len(neighbours) else 0, *_SPACINGS))
    turns = np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
    level = spacing * np.append(0, np.outer(_RINGS, turns))
    distances = np.abs(level[:, None] - (xy[0] + 1j * xy[1]))
    depths = _DEPTHS * math.sqrt(spacing * 8)
    steps = np.linspace(0, 1, 48) ** 2 * distances.max()
    # Rays are traced to a few distances only, the more closely the nearer, and interpolated.
    table = locator.model.rays([[[0]], [[1]]], depths[:, None], elevations.mean(), steps)[0]
    times = np.array([[np.interp(distances, steps, row) for row in phase] for phase in table])
    times = (
        times.transpose(0, 2, 1, 3).reshape(2, -1, len(chosen)) + locator.delays(chosen)[:, None]
    )
    nodes = np.array([(at.real, at.imag, depth) for at in level for depth in depths])
    # A source lies up to half a cell from its node, which matters less the farther both are.
    cell = 0.012 * spacing + 0.02 * np.minimum(np.abs(nodes[:, 0] + 1j * nodes[:, 1]), 4 * spacing)
    sigma = np.hypot(np.hypot(_FIT[:, None], _DRIFT * times), cell[:, None] * [[[1]], [[1.7]]])
    order = np.argsort(distances, axis=1).repeat(len(depths), axis=0)
    return _Grid(centre, nodes, stations, times.astype(np.float32), sigma.astype(np.float32), order)


def _named(pick: Pick, phase: str) -> Pick:
    return pick if pick.phase == phase else replace(pick, phase=phase, polarity=0)
