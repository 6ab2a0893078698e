"""An earthquake's seismograms and mechanism."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.earth.tensor import Tensor
from centre_agent.formats.picks import FIRST_MOTION
from centre_agent.home import Home
from centre_agent.products.product import Picture, Product
from centre_agent.products.records import (
    LEAD,
    best_of_any,
    footprint,
    records_of,
    window_of,
)
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, readings, tensors
from centre_agent.store.inventory.names import Names
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import SECOND

_MOST_ROWS = 40
_SECTION_BANDS = ((3.5, 2.0, 20.0), (5.5, 0.5, 10.0), (np.inf, 0.02, 2.0))  # below each magnitude
_MOST_SAMPLES = 200_000  # of a channel, for the browser
SHEETS = {
    "tensor.png": "tensor.png",
    "tensor.pdf": "tensor.pdf",
    "process.png": "tensor-process.png",
}


def sheet_path(home: Home, quake: EventSummary, sheet: str) -> Path:
    """One of the SHEETS: drawn when the tensor was found, and kept in the event's folder."""
    return home.event_folder(quake.name) / SHEETS[sheet]


@dataclass(frozen=True)
class Section(Picture):
    quake: EventSummary

    def sources(self, home: Home) -> object:
        records = records_of(home, self.quake)
        return records.distances, list(map(footprint, records.held)), records.picks

    def draw(self, home: Home) -> Any:
        from centre_agent.plots.style import nothing_to_draw
        from centre_agent.plots.traces import Row, section_figure
        from centre_agent.products.filters import filtered, stretches

        h, records, rows = self.quake.hypocentre, records_of(home, self.quake), []
        _, low, high = next(band for band in _SECTION_BANDS if (h.magnitude or 0) < band[0])
        shown = list(records.distances.items())[:_MOST_ROWS]
        end = window_of(h, shown[-1][1]).end if shown and h.is_placed else records.window.end
        window = Span(h.time - min((end - h.time) // 20, LEAD), end)
        for station, km in shown:
            if record := best_of_any(records.of(station), 4 * high, home.inventory.dips(h.time)):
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

    quake: EventSummary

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
        return list(map(footprint, home.archive.index.holdings(self.streams, self.window)))

    def make(self, home: Home) -> list[dict[str, Any]]:
        from centre_agent.detect.sensors import best_sensors
        from centre_agent.products.filters import filtered, slowed, stretches

        read = [s for stream in self.streams for s in home.archive.read(stream, self.window)]
        sensor = next(iter(best_sensors(read).values()), read)
        streams = sorted({segment.stream for segment in sensor}, key=lambda s: s.channel)[::-1]
        fastest, found = max(_MOST_SAMPLES * SECOND // self.window.length, 1), []
        for stream in streams[:3]:
            whole = stretches(segment for segment in sensor if segment.stream == stream)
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
