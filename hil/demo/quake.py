"""The synthetic earthquake, and what each station of the demo's network records of it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from obspy.core import inventory
from obspy.geodetics import gps2dist_azimuth
from scipy import signal
from threadpoolctl import threadpool_limits

from centre_agent.earth.geodesy import Map
from centre_agent.earth.mechanism import Mechanism, Plane
from centre_agent.earth.tensor import Tensor
from centre_agent.formats.metadata import Sensor
from centre_agent.formats.response import response_of
from centre_agent.tensor import greens
from native.rays import Floats
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import SECOND, whole_second

NETWORK = "SY"  # the FDSN's code for synthetic seismograms
RATE = 20
BEFORE, AFTER = 90, 170  # seconds recorded around the origin
MIDDLE = Map(36.0, 138.0)
MODEL = "top_km,vp_km_s,vs_km_s\n" + "".join(f"{x.top},{x.vp},{x.vs}\n" for x in greens.FNET.layers)

_SENSOR = Sensor("M/S", 6e8, 120, 0.707)
_AXES = {"BHZ": (0, -90), "BHN": (0, 0), "BHE": (90, 0)}  # azimuth and dip
_NOISE = 100.0  # counts
_SAMPLING = greens.Sampling(1 / RATE, 1200)  # a minute, in which the waves pass every station
_CORNER = 1.5  # hertz, of the source's spectrum
_HIGH = 6.0  # hertz; the Green's functions' band edge rings before P, and must be filtered out


class Site(NamedTuple):
    name: str
    north: float  # km from the middle of the network
    east: float
    number: str = ""  # a live station has no telephone

    @property
    def code(self) -> str:
        return f"{NETWORK}.{self.name}"

    @property
    def place(self) -> Map:
        return Map(*(round(degrees, 4) for degrees in MIDDLE.place(self.north, self.east)))


LIVE = (
    Site("LIVE1", 19, 12),
    Site("LIVE2", -10, 28),
    Site("LIVE3", -39, -3),
    Site("LIVE4", -12, -56),
    Site("LIVE5", 57, -33),
)
DIAL_UP = (
    Site("DIAL1", 56, 52, "5550151"),
    Site("DIAL2", -66, 55, "5550152"),
    Site("DIAL3", -66, -80, "5550153"),
)
SITES = LIVE + DIAL_UP


@dataclass(frozen=True)
class Earthquake:
    time: int
    latitude: float = 36.03
    longitude: float = 137.96
    depth: float = 12.0
    mw: float = 4.5
    plane: Plane = Plane(35, 55, 70)  # noqa: RUF009  (immutable)

    @property
    def mechanism(self) -> Mechanism:
        return Mechanism.of_plane(*self.plane)

    @property
    def recorded(self) -> Span:
        second = whole_second(self.time)
        return Span(second - BEFORE * SECOND, second + AFTER * SECOND)

    def recordings(self) -> dict[Site, list[Segment]]:
        paths = [gps2dist_azimuth(self.latitude, self.longitude, *site.place) for site in SITES]
        distances = [metres / 1000 for metres, _, _ in paths]
        media = greens.media_of(greens.FNET)
        with threadpool_limits(1):  # more threads would only spin
            (functions,) = greens.compute(media, [self.depth], distances, _SAMPLING)
        tensor = np.array(Tensor.of(self.mechanism, 10 ** (1.5 * self.mw + 9.1)))
        random, found = np.random.default_rng(0), {}
        for site, (_, azimuth, back), own in zip(SITES, paths, functions, strict=True):
            up, away, across = tensor @ greens.weights_at(azimuth) @ own
            cos, sin = math.cos(math.radians(back - 180)), math.sin(math.radians(back - 180))
            velocity = np.array([up, away * cos - across * sin, away * sin + across * cos])
            counts = self._counts(velocity)
            counts = np.rint(random.normal(counts, _NOISE)).astype(np.int32)
            streams = (StreamId(NETWORK, site.name, "", channel) for channel in _AXES)
            found[site] = [
                Segment(stream, self.recorded.start, Fraction(RATE), samples)
                for stream, samples in zip(streams, counts, strict=True)
            ]
        return found

    def _counts(self, velocity: Floats) -> Floats:
        """From the waves of a moment that steps, to those of the earthquake through the sensor."""
        size = velocity.shape[1]
        ending = signal.windows.tukey(2 * size, 0.2)[size:]
        whole = np.zeros((3, (BEFORE + AFTER) * RATE))
        first = round((self.time - self.recorded.start) * RATE / SECOND) - greens.LEAD
        whole[:, first : first + size] = velocity * ending
        corner, own = 2 * math.pi * _CORNER, 2 * math.pi / _SENSOR.period
        brune = np.zeros(0), [-corner, -corner], corner**2
        pendulum = [0, 0], np.roots([1, 2 * _SENSOR.damping * own, own**2]), _SENSOR.counts_per_unit
        for stage in (brune, pendulum):
            whole = signal.sosfilt(signal.zpk2sos(*signal.bilinear_zpk(*stage, RATE)), whole)
        return np.asarray(signal.sosfilt(signal.butter(4, _HIGH, fs=RATE, output="sos"), whole))


def write_inventory(path: Path) -> None:
    """As StationXML."""
    stations = []
    for site in SITES:
        place, response = (*site.place, 0), response_of(_SENSOR, RATE)
        channels = [
            inventory.Channel(code, "", *place, 0, *axis, sample_rate=RATE, response=response)
            for code, axis in _AXES.items()
        ]
        name = inventory.Site("Synthetic, " + ("dial-up" if site.number else "live"))
        stations.append(inventory.Station(site.name, *place, channels, name))
    inventory.Inventory([inventory.Network(NETWORK, stations)]).write(str(path), "STATIONXML")
