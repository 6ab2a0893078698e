"""Compares what the centre has found with what was put in."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import obspy

from centre_agent.earth.geodesy import Map, Place, distance_km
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
    # Either plane is the same double couple; the one shown is that with the nearer strike.
    plane = min(tensor["planes"], key=lambda p: abs((p[0] - quake.plane.strike + 180) % 360 - 180))
    late, km = abs(time - quake.time) / SECOND, distance_km(quake, place)
    kagan = quake.mechanism.angle_to(Mechanism.of_plane(*plane))
    return [
        Row("Origin time, UTC", _clock(quake.time), _clock(time), late, 0.5, " s"),
        Row("Epicentre", _degrees(quake), _degrees(place), km, 2, " km"),
        _number("Depth, by the picks", quake.depth, origin["depth_km"], 3, " km"),
        _number("Depth, by the tensor", quake.depth, tensor["depth_km"], 3, " km"),
        _number("Mw", quake.mw, tensor["mw"], 0.1),
        Row("Mechanism (Kagan angle)", _angles(quake.plane), _angles(plane), kagan, 10, "°"),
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


def _number(what: str, put_in: float, found: float, allowed: float, unit: str = "") -> Row:
    return Row(
        what, f"{put_in:.2f}{unit}", f"{found:.2f}{unit}", abs(found - put_in), allowed, unit
    )


def _clock(time: int) -> str:
    return f"{to_datetime(time):%H:%M:%S.%f}"[:-3]


def _degrees(place: Place) -> str:
    return f"{place.latitude:.3f}N {place.longitude:.3f}E"


def _angles(plane: Iterable[float]) -> str:
    return "/".join(f"{angle:.0f}" for angle in plane)
