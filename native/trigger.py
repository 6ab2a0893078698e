"""Band-pass and STA/LTA for many channels in one call."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib
from native.stalta import band_pass

PIECE = np.dtype([("start", "i8"), ("offset", "i8"), ("channel", "i4"), ("count", "i4")])
EDGE = np.dtype([("time", "i8"), ("channel", "i4"), ("kind", "i4")])
NEVER = int(np.iinfo(np.int64).min)

Edges = NDArray[np.void]


class Edge(IntEnum):
    OFF = lib.SD_EDGE_OFF
    ON = lib.SD_EDGE_ON
    UNFIT = lib.SD_EDGE_UNFIT
    FIT = lib.SD_EDGE_FIT


class Pieces(NamedTuple):
    """Runs of samples of any channels."""

    pieces: NDArray[np.void]
    samples: NDArray[Any]

    @classmethod
    def of(cls, channels: Any, starts: Any, counts: Any, samples: NDArray[Any]) -> Pieces:
        """Whose samples lie end to end."""
        pieces = np.empty(len(counts), PIECE)
        pieces["channel"], pieces["start"], pieces["count"] = channels, starts, counts
        pieces["offset"] = np.cumsum(pieces["count"], dtype=np.int64) - pieces["count"]
        return cls(pieces, samples)

    @classmethod
    def joined(cls, parts: Sequence[Pieces]) -> Pieces:
        parts = [NO_PIECES, *parts]
        pieces = np.concatenate([part.pieces for part in parts])
        starts = np.cumsum([0, *(len(part.samples) for part in parts)])[:-1]
        pieces["offset"] += np.repeat(starts, [len(part.pieces) for part in parts])
        return cls(pieces, np.concatenate([part.samples for part in parts]))

    def only(self, chosen: Any) -> Pieces:
        kept = self.pieces[chosen]
        runs = [self.samples[at : at + count] for _, at, _, count in kept.tolist()]
        samples = np.concatenate([self.samples[:0], *runs])
        return Pieces.of(kept["channel"], kept["start"], kept["count"], samples)


NO_PIECES = Pieces(np.zeros(0, PIECE), np.zeros(0, np.int32))


class Tuning(NamedTuple):
    band: tuple[float, float]
    sta: float  # seconds
    lta: float
    hold: float  # below `off`, before it is over
    on: float
    off: float


class Bank:
    """A piece beyond a gap waits up to `delay` seconds for the gap to be filled."""

    def __init__(self, delay: float) -> None:
        self._delay, self._count = delay, 0
        self._channels = ffi.new("sd_trigger_channel[]", 16)
        self._held, self._held_until = NO_PIECES, np.empty(0)
        self.late = 0

    def add_channel(self, rate: float, tuning: Tuning, least_power: float) -> int:
        filters = band_pass(tuning.band, rate)
        if self._count == len(old := self._channels):
            self._channels = ffi.new("sd_trigger_channel[]", 2 * self._count)
            ffi.memmove(self._channels, old, ffi.sizeof(old))
        lengths = (max(seconds * rate, 1) for seconds in (tuning.sta, tuning.lta, tuning.hold))
        self._channels[self._count] = [filters, rate, *lengths, tuning.on, tuning.off, least_power]
        self._count += 1
        return self._count - 1

    def feed(self, fresh: Pieces, now: float) -> Edges:
        until = np.append(self._held_until, np.full(len(fresh.pieces), now + self._delay))
        pieces, samples = Pieces.joined([self._held, fresh])
        order = np.argsort(pieces["start"], kind="stable")
        pieces, until = pieces[order], until[order]
        channel, offset, count = pieces["channel"], pieces["offset"], pieces["count"]
        is_inside = (offset >= 0) & (count >= 0) & (offset + count <= len(samples))
        if not (is_inside & (channel >= 0) & (channel < self._count)).all():
            raise ValueError("a piece does not fit its channel or its samples")
        edges = np.empty(int((6 + 2 * count // lib.SD_TRIGGER_SPACING).sum()), EDGE)
        fates = np.empty(len(pieces), np.uint8)
        overdue = int(pieces["start"][until <= now].max(initial=NEVER))
        found = lib.sd_trigger_feed(
            self._channels,
            ffi.from_buffer("sd_piece[]", pieces),
            len(pieces),
            ffi.from_buffer("double[]", np.asarray(samples, np.float64)),
            overdue,
            ffi.from_buffer("uint8_t[]", fates),
            ffi.from_buffer("sd_edge[]", edges),
        )
        is_held = fates == lib.SD_PIECE_HELD
        self._held, self._held_until = Pieces(pieces, samples).only(is_held), until[is_held]
        self.late += int(np.count_nonzero(fates == lib.SD_PIECE_LATE))
        return edges[:found].copy()

    def expire(self, time: int) -> Edges:
        """Stop waiting for the channels whose data ends before `time`."""
        edges = np.empty(2 * self._count, EDGE)
        out = ffi.from_buffer("sd_edge[]", edges)
        return edges[: lib.sd_trigger_expire(self._channels, self._count, time, out)].copy()

    def progress(self) -> NDArray[np.int64]:
        """Where each channel's data ends; NEVER if none has been taken."""
        ends = np.empty(self._count, np.int64)
        lib.sd_trigger_progress(self._channels, self._count, ffi.from_buffer("int64_t[]", ends))
        return ends
