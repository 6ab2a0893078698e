"""A trace as a waveform file has it, before it is given a stream's name."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from centre_agent.formats.metadata import Channel, Position, Sensor, position
from protocol.errors import FormatError
from protocol.mseed import checked_rate, seed_rate
from protocol.segment import Segment, exact_rate
from protocol.streams import StreamId
from protocol.times import LIMIT


@dataclass(frozen=True)
class Recording:
    """Its codes may be empty, or too long for SEED. Its start is on the file's own clock."""

    network: str
    station: str
    location: str
    component: str
    start: int
    rate: Fraction
    samples: NDArray[Any] = field(repr=False)
    position: Position | None = None
    depth: float | None = None
    azimuth: float | None = None
    dip: float | None = None
    sensor: Sensor | None = None
    usual_network: str | None = None  # if its format implies one
    usual_channel: str = ""  # likewise, as at 100 Hz
    is_scaled: bool = False  # its samples are not a digitizer's counts
    stated_unit: str = ""  # what its header calls them, rightly or not

    def named(self, stream: StreamId) -> tuple[Segment, Channel]:
        """The samples, and what the header says of their channel."""
        segment = Segment(stream, self.start, self.rate, self.samples)
        if not -LIMIT <= segment.start < segment.end <= LIMIT:
            raise FormatError("its times are out of range")
        aim = self.depth, self.azimuth, self.dip
        rate = float(self.rate)
        return segment, Channel(
            stream, segment.span, self.position, *aim, rate=rate, sensor=self.sensor
        )


def as_archived(samples: NDArray[Any]) -> NDArray[Any]:
    """As int32 if all are whole numbers that fit, and else as floats of their own precision."""
    with np.errstate(invalid="ignore"):
        counts = samples.astype(np.int32)
    if np.array_equal(counts, samples):
        return counts
    is_single = samples.dtype.kind == "f" and samples.itemsize <= 4
    return samples.astype(np.float32 if is_single else np.float64)


def as_written(number: float) -> float | None:
    """36.598, and not the 36.597999572753906 that its float32 is."""
    single = np.float32(number)
    return float(str(single)) if np.isfinite(single) else None


def rate_of_interval(delta: float) -> Fraction:
    """The round rate or interval that a float32 interval stands for, if there is one."""
    measured = seed_rate(exact_rate(checked_rate(1 / delta)))
    for digits in range(4):
        for rate in (Fraction(f"{1 / delta:.{digits}e}"), 1 / Fraction(f"{delta:.{digits}e}")):
            if abs(rate * delta - 1) < 2**-22:  # some programs miss the nearest float32
                return seed_rate(rate)
    return measured


def header_position(
    latitude: float | None, longitude: float | None, elevation: float | None
) -> Position | None:
    """None for a placeholder, or for local grid coordinates, as synthetics have."""
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    try:
        return position(latitude, longitude, elevation)
    except FormatError:
        return None
