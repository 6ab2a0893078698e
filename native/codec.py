"""Lossless compression of 32-bit samples into payloads that each decode alone (docs/codec.md)."""

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib


class CodecError(ValueError):
    """A payload does not hold the samples it is said to."""


def encode(samples: NDArray[np.int32], limit: int | None = None) -> tuple[bytes, int]:
    """Code the longest prefix of `samples` that fits in `limit` bytes; return it and its count.

    Five bytes hold any one sample. Samples beyond the prefix cost no time, unless the array is
    strided or byte-swapped and has to be copied.
    """
    if samples.ndim != 1 or not np.can_cast(samples.dtype, np.int32):
        raise ValueError(f"can only code a row of int32, not {samples.dtype} {samples.shape}")
    capacity = len(samples) * lib.SD_CODEC_MAX_BYTES_PER_SAMPLE
    if limit is not None:
        if limit < 0:
            raise ValueError(f"a payload cannot be limited to {limit} bytes")
        capacity = min(capacity, limit)
    payload = np.empty(capacity, np.uint8)
    size = ffi.new("size_t *")
    count = lib.sd_codec_encode(
        ffi.from_buffer("int32_t[]", np.require(samples, np.int32, ["C", "ALIGNED"])),
        len(samples),
        ffi.from_buffer("uint8_t[]", payload),
        capacity,
        size,
    )
    return payload[: size[0]].tobytes(), count


def decode(payload: bytes, count: int) -> NDArray[np.int32]:
    """The `count` samples in `payload`. Most damage raises CodecError, but this is no checksum."""
    if not 0 <= count <= len(payload) * lib.SD_CODEC_MAX_SAMPLES_PER_BYTE:
        raise CodecError(f"a payload of {len(payload)} bytes cannot hold {count} samples")
    samples = np.empty(count, np.int32)
    status = lib.sd_codec_decode(
        ffi.from_buffer("uint8_t[]", payload),
        len(payload),
        ffi.from_buffer("int32_t[]", samples),
        count,
    )
    if status == lib.SD_CODEC_TRUNCATED:
        raise CodecError(f"the payload ends before its {count} samples do")
    if status:
        raise CodecError(f"the payload is damaged, or does not hold {count} samples")
    return samples
