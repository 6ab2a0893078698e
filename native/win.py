"""WIN's channel blocks, many at a time: found, chosen, decoded, encoded and framed."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib

MAX_RATE: int = lib.SD_WIN_MAX_RATE
NUMBERS = 1 << 16
ABSOLUTE = 5  # the size code that older programs lack
BLOCK = np.dtype(
    [
        *(("second", "i8"), ("offset", "u8"), ("length", "u4"), ("rate", "u4"), ("channel", "i4")),
        *(("number", "u2"), ("prefix", "u2"), ("code", "u1"), ("leap", "u1"), ("suspect", "?")),
        ("spare", "V5"),
    ]
)

Blocks = NDArray[np.void]
Mask = NDArray[np.bool_]


class Form(IntEnum):
    DISK = lib.SD_WIN_DISK
    HINET = lib.SD_WIN_HINET
    PACKET = lib.SD_WIN_PACKET
    OLD = lib.SD_WIN_OLD


class Batch(NamedTuple):
    """Some blocks, each one second of one channel, and the bytes that they lie in."""

    data: bytes
    blocks: Blocks

    @classmethod
    def encode(cls, blocks: Blocks, samples: NDArray[Any], *, absolute: bool = True) -> Batch:
        """`blocks` give the seconds, numbers and rates of the samples, which lie end to end."""
        blocks, rates = blocks.copy(), blocks["rate"]
        if rates.sum() != samples.size or not ((rates > 0) & (rates <= MAX_RATE)).all():
            raise ValueError("the blocks' rates do not fit the samples")
        out = np.empty(5 * len(blocks) + 4 * samples.size, np.uint8)
        given = ffi.from_buffer("int32_t[]", np.ascontiguousarray(samples, np.int32))
        size = lib.sd_win_encode(given, as_c(blocks), len(blocks), absolute, _bytes(out))
        return cls(out[:size].tobytes(), blocks)

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        if len(batches) == 1:
            return batches[0]
        blocks = np.frombuffer(bytearray().join(b.blocks.tobytes() for b in batches), BLOCK)
        starts = np.cumsum([0, *(len(batch.data) for batch in batches)], dtype=np.uint64)[:-1]
        blocks["offset"] += np.repeat(starts, [len(batch.blocks) for batch in batches])
        return cls(b"".join(batch.data for batch in batches), blocks)

    def where(self, chosen: Any) -> Batch:
        """By a mask or by indices. The bytes are shared."""
        return Batch(self.data, self.blocks.view(_OPAQUE)[chosen].view(BLOCK))

    def in_order(self) -> Batch:
        """Of time, and otherwise as they were."""
        return self.where(np.argsort(moments(self.blocks), kind="stable"))

    def compact(self) -> Batch:
        """Without the bytes that it does not need."""
        blocks, lengths = self.blocks.copy(), self.blocks["length"].astype(np.uint64)
        spans = zip(blocks["offset"].tolist(), lengths.tolist(), strict=True)
        blocks["offset"] = np.cumsum(lengths) - lengths
        return Batch(b"".join([self.data[at : at + size] for at, size in spans]), blocks)

    def decode(self) -> NDArray[np.int32]:
        """All the samples, end to end."""
        out = np.empty(int(self.blocks["rate"].sum()), np.int32)
        given = _bytes(self.data), len(self.data), as_c(self.blocks), len(self.blocks)
        if lib.sd_win_decode(*given, ffi.from_buffer("int32_t[]", out), len(out)):
            raise ValueError("a block does not fit its bytes")
        return out

    def frame(self, form: Form, most: int = 2**31) -> list[bytes]:
        """As seconds, in pieces of at most so many bytes."""
        count, lengths = len(self.blocks), self.blocks["length"]
        if form is Form.HINET or (self.blocks["offset"] + lengths > len(self.data)).any():
            raise ValueError("these blocks cannot be framed so")
        out, ends = np.empty(int(lengths.sum()) + 10 * count, np.uint8), np.empty(count, np.uint64)
        given = _bytes(self.data), as_c(self.blocks), count, form, most
        pieces = lib.sd_win_frame(*given, _bytes(out), ffi.from_buffer("uint64_t[]", ends))
        return [out[a:b].tobytes() for a, b in pairwise([0, *ends[:pieces].tolist()])]


_OPAQUE = np.dtype(f"V{BLOCK.itemsize}")  # NumPy copies these whole, and fields one by one
EMPTY = Batch(b"", np.zeros(0, BLOCK))


class Indexer:
    """Finds the blocks in parts of one buffer."""

    def __init__(self, data: bytes, capacity: int) -> None:
        self._data, self._blocks = data, np.empty(capacity, BLOCK)
        self._c = _bytes(data), as_c(self._blocks)
        self._scan = ffi.new("sd_win_scan *")

    @property
    def batch(self) -> Batch:
        """Suspect blocks and all: see `trusted`."""
        return Batch(self._data, self._blocks[: self._scan.count])

    @property
    def faults(self) -> int:
        return int(self._scan.faults)

    @property
    def first_fault(self) -> int:
        return int(self._scan.fault_at)

    def scan(self, form: Form, start: int, end: int, stop: int | None = None) -> int:
        """Takes the seconds that begin before `stop`, as far as there is room. Returns how far."""
        if not 0 <= start <= end <= len(self._data):
            raise ValueError("that is no part of the buffer")
        (data, blocks), self._scan.at = self._c, start
        lib.sd_win_index(data, stop or end, end, form, blocks, len(self._blocks), self._scan)
        return int(self._scan.at)


class Seen:
    """Which seconds of which channels have come lately, whatever their time stamps."""

    _SLOTS = 1 << 18  # half of them hold 3,000 channels for 45 minutes

    def __init__(self) -> None:
        self._recent, self._older = (np.zeros(2 * self._SLOTS, np.uint64) for _ in range(2))
        self._taken = 0

    def admit(self, blocks: Blocks) -> Mask:
        """Those that are new."""
        fresh, step = np.empty(len(blocks), np.bool_), self._SLOTS // 4
        for at in range(0, len(blocks), step):
            if self._taken > self._SLOTS // 2:
                self.age()
            part = blocks[at : at + step]
            tables = (ffi.from_buffer("uint64_t[]", t) for t in (self._recent, self._older))
            out = _bytes(fresh[at:])
            self._taken += lib.sd_win_admit(as_c(part), len(part), *tables, self._SLOTS, out)
        return fresh

    def age(self) -> None:
        """What has not come since the time before is forgotten."""
        self._recent, self._older, self._taken = np.zeros_like(self._older), self._recent, 0


def make_blocks(seconds: Any, numbers: Any, rates: Any) -> Blocks:
    seconds, numbers, rates = np.broadcast_arrays(np.atleast_1d(seconds), numbers, rates)
    blocks = np.zeros(seconds.size, BLOCK)
    blocks["second"], blocks["number"], blocks["rate"] = seconds, numbers, rates
    return blocks


def moments(blocks: Blocks) -> NDArray[np.int64]:
    """For sorting: half-seconds, with a leap second between its neighbours."""
    return np.asarray(2 * blocks["second"] - blocks["leap"], np.int64)


def trusted(blocks: Blocks, rates: NDArray[np.uint32]) -> Mask:
    """`rates` has each number's rate in sound seconds, and is brought up to date.

    In a damaged second, a block counts if it and the header after it are of known channels. A
    wrong size code would have put that header elsewhere.
    """
    sound: Mask = ~blocks["suspect"]
    numbers = blocks["number"]
    rates[numbers[sound]] = blocks["rate"][sound]
    if sound.all():
        return sound
    is_known = (rates[numbers] == blocks["rate"]) & (blocks["length"] > 0)
    gap = blocks["offset"][1:] - (blocks["offset"] + blocks["length"])[:-1]
    is_followed = np.append((rates[numbers[1:]] > 0) & (gap <= 2) & ~sound[1:], False)
    return np.asarray(sound | (is_known & is_followed))


def as_c(blocks: Blocks) -> Any:
    return ffi.from_buffer("sd_win_block[]", blocks)


def _bytes(buffer: Any) -> Any:
    return ffi.from_buffer("uint8_t[]", buffer)
