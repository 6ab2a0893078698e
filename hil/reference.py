"""Records of known sources, built from another program's seismograms of the F-net model."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from centre_agent.earth.geodesy import Map
from centre_agent.earth.tensor import COLUMNS, ROWS, Tensor
from centre_agent.formats.metadata import Channel, Position
from centre_agent.tensor import greens
from centre_agent.tensor.records import Trace
from native.rays import Floats
from protocol.segment import Segment
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from protocol.times import SECOND

EPICENTRE = Map(36.0, 138.0)
STATIONS = ((100, 10), (250, 75), (100, 130), (250, 190), (100, 250), (250, 310))  # km, azimuth
_RATE, _QUIET = 2, 100  # hertz, and seconds before the origin
_MOMENT = 1e15


class Source(NamedTuple):
    tensor: Tensor
    depth: float = 11
    seconds: float = 0


class Reference:
    def __init__(self, path: Path) -> None:
        self._file = dict(np.load(path))

    def compare(self) -> tuple[Floats, Floats]:
        """Each trace's correlation with ours, and our rms over its, from 0.01 to 0.1 Hz."""
        file, sections = self._file, signal.butter(4, (0.01, 0.1), "bandpass", fs=1, output="sos")
        media, places = greens.media_of(greens.FNET), (file["depth_km"], file["distance_km"])
        tensors = file["moment_tensor_ned_nm"][:, ROWS, COLUMNS]
        weights = greens.weights_at(float(file["azimuth_deg"]))
        functions = greens.compute(media, *places, greens.Sampling())
        velocity = signal.sosfilt(
            sections, np.einsum("se,cen,drnt->drsct", tensors, weights, functions)
        )
        s = 2j * np.pi * np.append(np.inf, fft.rfftfreq(4096)[1:]).clip(max=1e30)
        ours = fft.irfft(fft.rfft(velocity, 4096) / s)[..., greens.LEAD : greens.LEAD + 320]
        smooth = signal.sosfiltfilt(
            signal.butter(8, 0.3, fs=_RATE, output="sos"), file["displacement_m"]
        )
        theirs = signal.sosfilt(sections, smooth[..., ::_RATE])
        moves = (
            np.linalg.norm(theirs, axis=-1)
            > 1e-6 * np.linalg.norm(theirs, axis=-1).max(-1)[..., None]
        )
        a, b = (np.linalg.norm(each[moves], axis=-1) for each in (ours, theirs))
        return (ours * theirs)[moves].sum(axis=-1) / (a * b), a / b

    def traces(
        self,
        time: int,
        sources: Sequence[Source],
        noise: float = 0.02,
        stations: Iterable[tuple[float, float]] = STATIONS,
    ) -> list[Trace]:
        """Displacement along Z, R and T, with white noise of that share of each station's peak."""
        file, random, found = self._file, np.random.default_rng(0), []
        for n, (km, azimuth) in enumerate(stations):
            motion = np.zeros((3, _RATE * (_QUIET + 320)))
            for tensor, depth, seconds in sources:
                place = (
                    file["depth_km"].tolist().index(depth),
                    file["distance_km"].tolist().index(km),
                )
                waves = np.array(tensor) @ greens.weights_at(azimuth) @ file["elementary_m"][place]
                first = round(_RATE * (_QUIET + seconds))
                held = np.pad(waves, ((0, 0), (first, motion.shape[1])), "edge")
                motion += (
                    held[:, : motion.shape[1]] / _MOMENT * (np.arange(motion.shape[1]) >= first)
                )
            motion += random.normal(0, noise * np.abs(motion).max(), motion.shape)
            turn = np.radians(azimuth)
            site = Position(*EPICENTRE.place(km * np.cos(turn), km * np.sin(turn)))
            for name, samples in zip("ZRT", motion, strict=True):
                stream = StreamId("XX", f"S{n}", "", f"MH{name}")
                segment = Segment(stream, time - _QUIET * SECOND, Fraction(_RATE), samples)
                found.append(Trace(Channel(stream, ALL_TIME, site), [segment], _flat, False))
        return found


def _flat(hertz: Floats) -> np.ndarray:
    return np.ones_like(hertz, complex)
