"""The chunk: compressed samples of one stream that decode alone, on the line and on disk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from native import codec
from protocol import wire
from protocol.errors import FormatError, NewerVersionError
from protocol.segment import (
    MAX_RATE,
    MAX_RATE_NUMERATOR,
    MIN_RATE,
    Segment,
    Timing,
    TimingFlag,
    sample_time,
)
from protocol.spans import Span
from protocol.streams import StreamId

VERSION = 1
MAX_SAMPLES = 1 << 17
MAX_RUNS = 32
_LEAST_PAYLOAD = 32


class Run(NamedTuple):
    """Evenly spaced samples. A tear or a change of timing costs a new run, not a new chunk."""

    start: int
    length: int
    timing: Timing


@dataclass(frozen=True, slots=True)
class Chunk:
    """When a clock steps back, the same times come round again. `fold` then says which pass
    these samples belong to, counted from 0; it is None where times have not repeated."""

    stream: StreamId
    rate: Fraction
    runs: tuple[Run, ...]
    payload: bytes = field(repr=False)
    fold: int | None = None

    @classmethod
    def encode(
        cls, segments: Sequence[Segment], size: int | None = None, fold: int | None = None
    ) -> tuple[Chunk, list[Segment]]:
        """Pack the first samples of one stream's `segments` into about `size` bytes in all.

        Returns the chunk and what is left over.
        """
        head = segments[0]
        taken: list[Segment] = []
        room = MAX_SAMPLES
        for segment in segments[:MAX_RUNS]:
            if segment.rate != head.rate or not room:
                break
            taken.append(segment.slice(0, room))
            room -= len(taken[-1])
        if size is not None:
            bare = cls(head.stream, head.rate, (Run(head.start, 256, head.timing),), b"", fold)
            size = max(size - len(wire.dump(bare.to_wire())) - 1, _LEAST_PAYLOAD)
        payload, count = codec.encode(np.concatenate([s.samples for s in taken]), size)

        runs, rest = [], list(segments)
        while count:
            segment = rest.pop(0)
            length = min(count, len(segment))
            runs.append(Run(segment.start, length, segment.timing))
            if length < len(segment):
                rest.insert(0, segment.slice(length))
            count -= length
        return cls(head.stream, head.rate, tuple(runs), payload, fold), rest

    def decode(self) -> list[Segment]:
        try:
            samples = codec.decode(self.payload, len(self))
        except codec.CodecError as error:
            raise FormatError(f"a chunk of {self.stream} does not decode: {error}") from None
        stops = accumulate(run.length for run in self.runs)
        return [
            Segment(
                self.stream, run.start, self.rate, samples[stop - run.length : stop], run.timing
            )
            for run, stop in zip(self.runs, stops, strict=True)
        ]

    def __len__(self) -> int:
        return sum(run.length for run in self.runs)

    @property
    def spans(self) -> list[Span]:
        return [Span(run.start, sample_time(run.start, self.rate, run.length)) for run in self.runs]

    def to_wire(self) -> list[Any]:
        """The station's code is left out: a call and a buffer each belong to one station."""
        runs, due = [], 0
        for run, span in zip(self.runs, self.spans, strict=True):
            runs += [run.start - due, run.length, _timing_code(run.timing)]
            due = span.end
        fields = [self.stream.local_name, *self.rate.as_integer_ratio(), runs, self.payload]
        return fields if self.fold is None else [*fields, self.fold]

    @classmethod
    def from_wire(cls, station: str, fields: Any) -> Chunk:
        # Version 1 begins with the name, and so spends no byte on itself. Later ones lead with
        # their number.
        (first,) = wire.row(fields, object)
        if type(first) is int and first > VERSION:
            raise NewerVersionError(f"a chunk of {station} has version", first, VERSION)
        name, numerator, denominator, flat, payload = wire.row(fields, str, int, int, list, bytes)
        if not (0 < numerator < MAX_RATE_NUMERATOR and denominator > 0):
            raise FormatError("a chunk's rate is not valid")
        rate = Fraction(numerator, denominator)
        if not (MIN_RATE <= rate <= MAX_RATE and 0 < len(flat) <= 3 * MAX_RUNS):
            raise FormatError("a chunk's rate or number of runs is out of range")
        runs, due = [], 0
        for at in range(0, len(flat), 3):
            step, length, timing = wire.row(flat[at : at + 3], int, int, int)
            runs.append(Run(wire.expect_time(due + step), length, _timing(timing)))
            due = wire.expect_time(sample_time(due + step, rate, length))
        lengths = [run.length for run in runs]
        if min(lengths) < 1 or sum(lengths) > MAX_SAMPLES:
            raise FormatError("a chunk's number of samples is out of range")
        fold = None if len(fields) < 6 or fields[5] is None else wire.expect(int, fields[5])
        return cls(wire.load_stream(station, name), rate, tuple(runs), payload, fold)


def _timing_code(timing: Timing) -> int:
    return (0 if timing.percent is None else min(timing.percent, 100) + 1) | timing.flags << 7


def _timing(code: int) -> Timing:
    percent = code & 0x7F
    return Timing(min(percent - 1, 100) if percent else None, TimingFlag(code >> 7 & 7))
