"""miniSEED 2 in bulk: a series into records, and the usual kind of record back into series."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib

_RECORD_LENGTH: int = lib.SD_MSEED_RECORD
_TYPES: dict[np.dtype[Any], int] = {
    np.dtype(np.int32): lib.SD_MSEED_INT32,
    np.dtype(np.float32): lib.SD_MSEED_FLOAT32,
    np.dtype(np.float64): lib.SD_MSEED_FLOAT64,
}
_DTYPES = {number: dtype for dtype, number in _TYPES.items()}
_LEAST_ROOM = 384  # bytes for samples in a record that is written
_SHORTEST_RECORD = 128
_RECORD = np.dtype(
    {
        "names": ["count", "codes"],
        "formats": ["u2", "S12"],
        "offsets": [ffi.offsetof("sd_mseed_record", name) for name in ("count", "series")],
        "itemsize": ffi.sizeof("sd_mseed_record"),
    }
)


class Header(NamedTuple):
    """What the records of one series say alike."""

    codes: bytes  # station, location, channel and network, padded
    quality: int | None  # of the timing, in percent
    flags: int  # 1 if the clock is locked, 2 if the time is questionable, 4 for a leap second


def write_records(
    header: Header,
    start: int,
    rate: Fraction,
    stated: tuple[int, int, float],
    samples: NDArray[Any],
) -> tuple[bytes, list[int]]:
    """Return records of 512 bytes, and the index of each one's first sample.

    `stated` is the rate's factor and multiplier, and its value for blockette 100 or else 0.
    """
    samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    if len(samples) >= 2**32:
        raise ValueError("too many samples to write at once")
    quality = lib.SD_MSEED_NO_QUALITY if header.quality is None else header.quality
    fields = header.codes, *stated, _TYPES[samples.dtype], header.flags, quality
    room = samples.nbytes // _LEAST_ROOM + 1
    records, firsts = np.empty(room * _RECORD_LENGTH, np.uint8), np.empty(room, np.int64)
    count = lib.sd_mseed_write(
        ffi.new("sd_mseed_series *", fields),
        start,
        10**9 * rate.denominator,
        rate.numerator,
        ffi.from_buffer(samples),
        len(samples),
        ffi.from_buffer("uint8_t[]", records),
        ffi.from_buffer("int64_t[]", firsts),
    )
    return records[: count * _RECORD_LENGTH].tobytes(), firsts[:count].tolist()


class RecordIndex:
    """The records of the usual kind in one buffer, which must not change meanwhile."""

    def __init__(self, data: bytes | bytearray) -> None:
        self._data = ffi.from_buffer("uint8_t[]", data)
        self._records = np.empty(len(data) // _SHORTEST_RECORD + 1, f"V{_RECORD.itemsize}")
        self._first = ffi.from_buffer("sd_mseed_record[]", self._records)
        self._at, self._count = ffi.new("size_t *"), 0

    def __len__(self) -> int:
        return self._count

    def scan(self, start: int, stop: int) -> int:
        """Take those that follow each other from `start` and begin before `stop`. Returns how far
        they reach."""
        size, room = len(self._data), len(self._records) - self._count
        self._at[0], free = start, self._first + self._count
        self._count += lib.sd_mseed_index(self._data, size, self._at, min(stop, size), free, room)
        return int(self._at[0])

    def series(self, most: int) -> Iterator[tuple[Header, int, float, NDArray[Any]]]:
        """Header, start, rate and samples of each run of records, decoded as it is asked for.

        They come stream by stream, in the buffer's order, with at most so many samples each.
        """
        records = self._records[: self._count]
        records = records[np.argsort(records.view(_RECORD)["codes"], kind="stable")]
        totals = np.append(0, np.cumsum(records.view(_RECORD)["count"], dtype=np.int64))
        listed, at = ffi.from_buffer("sd_mseed_record[]", records), 0
        while at < len(records):
            head, series = listed + at, listed[at].series
            count = lib.sd_mseed_run(head, len(records) - at, most)
            samples = np.empty(totals[at + count] - totals[at], _DTYPES[series.type])
            lib.sd_mseed_decode(self._data, head, count, ffi.from_buffer(samples))
            quality = None if series.quality == lib.SD_MSEED_NO_QUALITY else series.quality
            header = Header(ffi.string(series.codes), quality, series.flags)
            yield header, head.start, head.rate, samples
            at += count
