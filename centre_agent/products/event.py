"""An earthquake's seismograms and mechanism."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.earth.tensor import Tensor
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import FIRST_MOTION, Pick
from centre_agent.home import Home
from centre_agent.products.continuous import SEISMIC, best_record
from centre_agent.products.product import Picture, Product
from centre_agent.store import catalogue, readings, tensors
from centre_agent.store.catalogue import Quake
from centre_agent.store.index import Holding
from centre_agent.store.names import Names
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import SECOND, whole_second

_MOST_STATIONS, _MOST_ROWS = 100, 40
_BEFORE, _LONGEST = 10, 3600  # seconds
_SLOWEST = 3.0  # km/s
_SECTION_BANDS = ((3.5, 2.0, 20.0), (5.5, 0.5, 10.0), (np.inf, 0.02, 2.0))  # below each magnitude
_MOST_SAMPLES = 200_000  # of a channel, for the browser


class Records(NamedTuple):
    """What the archive has of an earthquake, at the stations that picked it or may have felt it."""

    window: Span
    distances: dict[str, float]  # in km, the nearest first
    held: list[Holding]
    picks: list[Pick]

    @property
    def streams(self) -> tuple[StreamId, ...]:
        return tuple(dict.fromkeys(held.stream for held in self.held))

    def of(self, station: str) -> list[Holding]:
        return [held for held in self.held if held.stream.station_code == station]


def records_of(home: Home, quake: Quake) -> Records:
    h, index = quake.hypocentre, home.archive.index
    with Session(home.engine) as session:
        names = Names(session)
        picks = readings.standing(session, quake.id, names)
    picked, streams = {pick.station for pick in picks}, defaultdict(list)
    for stream in index.streams(_window(h, np.inf)):
        if stream.matches_channel(SEISMIC) and stream.channel[0] not in "VU":
            streams[stream.station_code].append(stream)
    km = {s: distance_km(h, names.sites[s]) for s in streams if s in names.sites and h.is_placed}
    reach = 60 * 2 ** (2 if h.magnitude is None else h.magnitude)
    near = {s: km.get(s, 0.0) for s in streams if s in picked or km.get(s, np.inf) < reach}
    near = dict(sorted(near.items(), key=lambda item: item[1])[:_MOST_STATIONS])
    window = _window(h, max(near.values(), default=0) if h.is_placed else 200)
    held = list(index.holdings([stream for s in near for stream in streams[s]], window))
    recorded = {each.stream.station_code for each in held}
    return Records(window, {s: near[s] for s in near if s in recorded}, held, picks)


def _window(h: Hypocentre, km: float) -> Span:
    seconds = np.hypot(km, h.depth or 0) / _SLOWEST + 10 + 2 ** (h.magnitude or 0)
    origin = whole_second(h.time)
    return Span(origin - _BEFORE * SECOND, origin + int(min(seconds, _LONGEST)) * SECOND)


@dataclass(frozen=True)
class Section(Picture):
    quake: Quake

    def sources(self, home: Home) -> object:
        records = records_of(home, self.quake)
        return records.distances, [held[:3] for held in records.held], records.picks

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.style import nothing_to_draw
        from centre_agent.plots.traces import Row, section_figure
        from centre_agent.products.filters import filtered, stretches

        h, records, rows = self.quake.hypocentre, records_of(home, self.quake), []
        _, low, high = next(band for band in _SECTION_BANDS if (h.magnitude or 0) < band[0])
        shown = list(records.distances.items())[:_MOST_ROWS]
        end = _window(h, shown[-1][1]).end if shown and h.is_placed else records.window.end
        window = Span(h.time - min((end - h.time) // 20, _BEFORE * SECOND), end)
        for station, km in shown:
            held = records.of(station)
            if record := best_record(held, 4 * high) or best_record(held, 4 * high, "*"):
                whole = stretches(home.archive.read(record.stream, records.window))
                parts = [filtered(each, low, high).within(window) for each in whole]
                own = (p for p in records.picks if p.station == station and p.is_usable)
                label = f"{station} {record.stream.channel}"
                picks = [pick for pick in own if pick.phase in ("P", "S")]
                rows.append(Row(label, km, list(filter(len, parts)), picks))
        if not rows:
            return nothing_to_draw("The archive has no record of this earthquake")
        return section_figure(rows, window, h.time, f"{self.quake.name}   {low:g}-{high:g} Hz")


@dataclass(frozen=True)
class Ball(Picture):
    """The moment tensor; or else the double couple, with the first motions that gave it."""

    quake: Quake

    def sources(self, home: Home) -> tuple[Tensor | None, list[tuple[int, float, float]]]:
        with Session(home.engine) as session:
            if record := tensors.of(session, self.quake.id):
                return Tensor(**record["tensor_ned_nm"]), []
            h = catalogue.reports(session, self.quake.id)[0]
            picks = readings.standing(session, self.quake.id, Names(session))
        rays = {a.station: (a.azimuth, a.takeoff) for a in h.arrivals if a.phase == "P"}
        signed = (p for p in picks if p.polarity and p.phase in ("P", FIRST_MOTION))
        found = ((p.polarity, *rays.get(p.station, (p.azimuth, p.takeoff))) for p in signed)
        polarities = [(s, a, t) for s, a, t in found if a is not None and t is not None]
        return h.mechanism and Tensor.of(h.mechanism, 1), polarities

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.ball import Polarity, mechanism_figure
        from centre_agent.plots.style import nothing_to_draw

        tensor, polarities = self.sources(home)
        if tensor is None:
            return nothing_to_draw("This earthquake has no mechanism")
        return mechanism_figure(tensor, [Polarity(*each) for each in polarities])


@dataclass(frozen=True)
class Seismograms(Product[list[dict[str, Any]]]):
    """A station's best sensor, for picking. Times are seconds after the window's start."""

    streams: tuple[StreamId, ...]
    window: Span
    band: tuple[float, float]

    def sources(self, home: Home) -> object:
        return [held[:3] for held in home.archive.index.holdings(self.streams, self.window)]

    def make(self, home: Home) -> list[dict[str, Any]]:
        from centre_agent.detect.sensors import best_sensors
        from centre_agent.products.filters import filtered, slowed, stretches

        read = [s for stream in self.streams for s in home.archive.read(stream, self.window)]
        sensor = next(iter(best_sensors(read).values()), read)
        streams = sorted({segment.stream for segment in sensor}, key=lambda s: s.channel)[::-1]
        found = []
        for stream in streams[:3]:
            whole = stretches(segment for segment in sensor if segment.stream == stream)
            fastest = max(_MOST_SAMPLES * SECOND // self.window.length, 1)
            parts = [
                {
                    "start": (each.start - self.window.start) / SECOND,
                    "rate": float(each.rate),
                    "samples": [float(f"{value:.4g}") for value in each.samples.tolist()],
                }
                for each in (filtered(slowed(s, fastest), *self.band) for s in whole)
            ]
            found.append({"stream": str(stream), "parts": parts})
        return found
