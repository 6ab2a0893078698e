"""Live WIN seconds into miniSEED records, each channel in order of time; and records back
into samples."""

import math

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib
from native.win import EMPTY, Batch, as_c

MAX_RATE: int = lib.SD_PACK_MAX_RATE
ENTRY = np.dtype(
    [
        *(("start", "i8"), ("end", "i8"), ("rate", "f8"), ("origin", "u1"), ("counts", "?")),
        *(("kind", "u1"), ("spare", "V1"), ("check", "u4"), ("record", "V512")),
    ]
)

Entries = NDArray[np.void]


class Packer:
    """A second that continues its channel is taken at once. One beyond a gap waits up to `delay`
    for the gap to be filled, and one that comes later still gets a record to itself."""

    def __init__(self, most_channels: int, delay: float) -> None:
        self._most, self._delay, self._count = most_channels, delay, 0
        self._memory = np.zeros(most_channels * ffi.sizeof("sd_pack_channel"), np.uint8)
        self._channels = ffi.from_buffer("sd_pack_channel[]", self._memory)
        self._scratch = ffi.new("int32_t[]", lib.SD_PACK_MOST + MAX_RATE)
        self._held, self._held_until = EMPTY, np.empty(0)
        self.late = 0

    def add_channel(self, codes: bytes, rate: int) -> int:
        """Returns what its blocks must have as their `channel`."""
        if self._count == self._most or not 0 < rate <= MAX_RATE or len(codes) != 12:
            raise ValueError("the packer cannot take this channel")
        channel = self._channels[self._count]
        channel.codes, channel.rate = codes, rate
        self._count += 1
        return self._count - 1

    def feed(self, batch: Batch, now: float) -> tuple[Entries, Batch]:
        """The records that are full, and the blocks that were taken in their turn."""
        until = np.append(self._held_until, np.full(len(batch.blocks), now + self._delay))
        batch = Batch.joined([self._held, batch])
        order = np.argsort(batch.blocks["second"], kind="stable")
        batch, until = batch.where(order), until[order]
        data, blocks = batch
        overdue = blocks["second"][until <= now].max(initial=np.iinfo(np.int64).min)
        room = (2 + (lib.SD_PACK_MOST + blocks["rate"]) // lib.SD_PACK_LEAST).sum()
        entries, fates = np.empty(int(room), ENTRY), np.empty(len(blocks), np.uint8)
        count = lib.sd_pack_feed(
            self._channels,
            self._count,
            ffi.from_buffer("uint8_t[]", data),
            len(data),
            as_c(blocks),
            len(blocks),
            int(overdue),
            ffi.from_buffer("double[]", until - self._delay),
            now,
            ffi.from_buffer("uint8_t[]", fates),
            self._scratch,
            ffi.from_buffer("sd_pack_entry[]", entries),
        )
        if count < 0:
            raise ValueError("a block does not fit its channel")
        is_held = fates == lib.SD_PACK_HELD
        self._held, self._held_until = batch.where(is_held).compact(), until[is_held]
        self.late += int(np.count_nonzero(fates == lib.SD_PACK_LATE))
        return entries[:count].copy(), batch.where(fates == lib.SD_PACK_TAKEN)

    def pack_each(self, batch: Batch) -> Entries:
        """Pack every block by itself, whatever is pending. A record's first two bytes are its
        block's number."""
        data, blocks = batch
        entries = np.empty(int((1 + blocks["rate"] // lib.SD_PACK_LEAST).sum()), ENTRY)
        count = lib.sd_pack_each(
            self._channels,
            self._count,
            ffi.from_buffer("uint8_t[]", data),
            len(data),
            as_c(blocks),
            len(blocks),
            self._scratch,
            ffi.from_buffer("sd_pack_entry[]", entries),
        )
        if count < 0:
            raise ValueError("a block does not fit its channel")
        return entries[:count]

    def flush(self, heard: float = math.inf, waiting: float = math.inf) -> Entries:
        """The part-filled records of channels last heard, or waiting, since those times."""
        entries = np.empty(self._count, ENTRY)
        out = ffi.from_buffer("sd_pack_entry[]", entries)
        return entries[: lib.sd_pack_flush(self._channels, self._count, heard, waiting, out)].copy()

    def drain(self, now: float) -> Entries:
        """All that is held or pending."""
        return np.concatenate([self.feed(EMPTY, now + self._delay)[0], self.flush()])


def decode_records(entries: Entries) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the records' samples end to end, and how many each has.

    A record has none if it is damaged, or is not big-endian Steim-2 or 32-bit integers.
    """
    samples = np.empty(len(entries) * lib.SD_PACK_MOST, np.int32)
    lengths = np.empty(len(entries), np.int32)
    total = lib.sd_pack_decode(
        ffi.from_buffer("sd_pack_entry[]", np.ascontiguousarray(entries)),
        len(entries),
        ffi.from_buffer("int32_t[]", samples),
        ffi.from_buffer("int32_t[]", lengths),
    )
    return samples[:total].copy(), lengths
