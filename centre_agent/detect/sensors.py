"""A station's channels as one ground motion."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from centre_agent.detect._masks import runs
from centre_agent.detect.channels import LEAST_RATE
from centre_agent.formats.orientation import Dips, no_dips, vertical_of
from native.rays import Floats
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

_FLAT = 2.0  # seconds of one value that are a gap filled in, or a dead channel
_FAST_ENOUGH = 80  # hertz, beyond which a rate is no better
_LEVEL_LETTERS = "12456789"
_MOSTLY = 0.8  # of the fullest component, that another must have


class Motion(NamedTuple):
    """A stretch without gaps. The first row is the vertical, if the sensor has one."""

    streams: list[StreamId]
    start: int
    rate: float
    samples: Floats
    is_upright: bool | None = None  # whether the first row is vertical; by default, by its name

    @property
    def has_vertical(self) -> bool:
        return bool(vertical_of(self.streams[:1])) if self.is_upright is None else self.is_upright

    def time_of(self, index: float) -> int:
        return (self.start + round(index * SECOND / self.rate) + 500) // MICROSECOND * MICROSECOND

    def index_of(self, time: int) -> int:
        return round((time - self.start) * self.rate / SECOND)


def best_sensors(segments: Iterable[Segment], dips: Dips = no_dips) -> dict[str, list[Segment]]:
    """For each station: one that moves, fast, no accelerometer, with all its components."""
    sensors = defaultdict(list)
    for each in segments:
        if each.rate >= LEAST_RATE and len(each) and each.samples.min() != each.samples.max():
            stream, rate = each.stream, round(float(each.rate))
            sensors[stream.station_code, stream.location, stream.channel[:2], rate].append(each)

    def worth(key: tuple[str, str, str, int]) -> tuple[object, ...]:
        has_vertical = bool(vertical_of({each.stream for each in sensors[key]}, dips))
        seconds = round(sum(map(len, sensors[key])) / key[3], -1)
        is_sensitive = not key[2].upper().endswith("N")
        return min(key[3], _FAST_ENOUGH), is_sensitive, has_vertical, seconds, key

    return {key[0]: sensors[key] for key in sorted(sensors, key=worth)}


def motions(
    segments: Sequence[Segment], dips: Dips = no_dips, *, with_rails: bool = False
) -> Iterator[Motion]:
    """Of one sensor. A component that lacks much is left out, and does not cut up the others.

    Seconds of one value count as a gap, unless they are at a rail and that is asked for.
    """
    vertical = vertical_of(components := {each.stream for each in segments}, dips)
    streams = sorted(components, key=lambda stream: (stream != vertical, stream))[:3]
    rate, start = float(segments[0].rate), min(each.start for each in segments)
    length = round((max(each.end for each in segments) - start) * rate / SECOND) + 1
    grid = np.full((len(streams), length), np.nan)
    for each in reversed(segments):
        if each.stream in streams:
            first = round((each.start - start) * rate / SECOND)
            samples = each.samples[: length - first]
            grid[streams.index(each.stream), first : first + len(samples)] = samples
    for row in grid:
        flats = runs(row[1:] == row[:-1], round(_FLAT * rate)).tolist()
        for first, stop in _off_the_rails(row, flats) if with_rails and flats else flats:
            row[first : stop + 1] = np.nan
    held = np.isfinite(grid).sum(axis=1)
    kept = np.flatnonzero(held >= _MOSTLY * held.max())
    for first, stop in runs(np.isfinite(grid[kept]).all(axis=0), round(rate)).tolist():
        begin = start + round(first * SECOND / rate)
        rows = [streams[n] for n in kept]
        yield Motion(rows, begin, rate, grid[kept, first:stop], rows[0] == vertical)


def named_for_picker(segments: Iterable[Segment], dips: Dips) -> dict[StreamId, StreamId]:
    """Names for one sensor's components that show a picker its vertical: that one ends in Z."""
    streams = sorted({each.stream for each in segments})
    if (vertical := vertical_of(streams, dips)) == vertical_of(streams) and (
        not vertical or vertical.channel.endswith("Z")
    ):
        return {stream: stream for stream in streams}
    others = iter(_LEVEL_LETTERS)
    return {
        s: replace(s, channel=s.channel[:-1] + ("Z" if s == vertical else next(others, "X")))
        for s in streams
    }


def _off_the_rails(row: Floats, flats: list[list[int]]) -> list[list[int]]:
    from centre_agent.detect.clipping import find_clipping

    spans = clipping.spans if (clipping := find_clipping(row)) else ()
    return [flat for flat in flats if not any(first <= flat[0] < stop for first, stop in spans)]
