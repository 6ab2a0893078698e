"""Compares what the centre has found with what was put in."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import obspy

from centre_agent.earth.geodesy import Map, distance_km
from centre_agent.earth.mechanism import Mechanism
from hil.demo.quake import RATE, Earthquake
from protocol.errors import SeisdialError
from protocol.segment import Segment
from protocol.spans import Span
from protocol.times import MICROSECOND, SECOND, parse_time, to_datetime


class Row(NamedTuple):
    what: str
    put_in: str
    found: str
    difference: float
    allowed: float
    unit: str = ""

    @property
    def cells(self) -> tuple[str, ...]:
        sizes = (f"{round(size, 2):g}{self.unit}" for size in (self.difference, self.allowed))
        return self.what, self.put_in, self.found, *sizes


def compare(quake: Earthquake, origin: Mapping[str, Any], tensor: Mapping[str, Any]) -> list[Row]:
    """`origin` and `tensor` are as `event --json` has them."""
    time, place = parse_time(origin["time"]), Map(origin["latitude"], origin["longitude"])
    times = (f"{to_datetime(each):%H:%M:%S.%f}"[:-4] for each in (quake.time, time))
    places = (f"{each.latitude:.3f}N {each.longitude:.3f}E" for each in (quake, place))
    planes = [Mechanism.of_plane(*plane) for plane in tensor["planes"]]
    # Either plane is the same double couple; the one shown is that with the nearer strike.
    plane = min(tensor["planes"], key=lambda p: abs((p[0] - quake.plane.strike + 180) % 360 - 180))
    shown = ("{:.0f}/{:.0f}/{:.0f}".format(*each) for each in (quake.plane, plane))

    def number(what: str, put_in: float, found: float, allowed: float, unit: str = "") -> Row:
        cells = (f"{round(each, 2):g}{unit}" for each in (put_in, found))
        return Row(what, *cells, abs(found - put_in), allowed, unit)

    return [
        Row("Origin time, UTC", *times, abs(time - quake.time) / SECOND, 0.5, " s"),
        Row("Epicentre", *places, distance_km(quake, place), 2, " km"),
        number("Depth, by the picks", quake.depth, origin["depth_km"], 3, " km"),
        number("Depth, by the tensor", quake.depth, tensor["depth_km"], 3, " km"),
        number("Mw", quake.mw, tensor["mw"], 0.1),
        Row("Mechanism (Kagan angle)", *shown, quake.mechanism.angle_to(planes[0]), 10, "°"),
    ]


def samples_row(what: str, recorded: Iterable[Segment], window: Span, found: obspy.Stream) -> Row:
    """A sample of the window counts if it has come with its value and its time."""
    wanted = exact = 0
    for segment in (each.within(window) for each in recorded):
        is_exact = np.zeros(len(segment), bool)
        for trace in found.select(id=str(segment.stream)):
            first = round((trace.stats.starttime.ns - segment.start) * RATE / SECOND)
            error = abs(trace.stats.starttime.ns - segment.time_of(first))
            if error <= MICROSECOND and trace.stats.sampling_rate == RATE:
                places = first + np.arange(len(trace))
                inside = (places >= 0) & (places < len(segment))
                is_exact[places[inside]] = trace.data[inside] == segment.samples[places[inside]]
        wanted, exact = wanted + len(segment), exact + int(is_exact.sum())
    return Row(what, f"{wanted:,}", f"{exact:,} bit for bit", wanted - exact, 0)


def require(rows: Iterable[Row]) -> None:
    for row in rows:
        if not row.difference <= row.allowed:
            what, put_in, found, difference, allowed = row.cells
            raise SeisdialError(
                f"{what}: {found} for {put_in}, which is off by {difference}; {allowed} is allowed"
            )
