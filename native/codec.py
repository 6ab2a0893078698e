"""Lossless compression of 32-bit samples into payloads that each decode alone."""

import zlib

import numpy as np
from numpy.typing import NDArray


class CodecError(ValueError):
    """A payload does not hold the samples it is said to."""


def encode(samples: NDArray[np.int32], limit: int | None = None) -> tuple[bytes, int]:
    """Code a prefix of `samples` that fits in `limit` bytes; return it and its count."""
    count = len(samples) if limit is None else min(len(samples), limit)
    while True:
        steps = np.diff(samples[:count], prepend=np.int32(0)).astype("<i4")
        payload = zlib.compress(steps.tobytes(), 1)
        if limit is None or len(payload) <= limit or not count:
            return payload, count
        count = count * limit // len(payload)


def decode(payload: bytes, count: int) -> NDArray[np.int32]:
    """The `count` samples in `payload`."""
    try:
        steps = np.frombuffer(zlib.decompress(payload), "<i4")
    except (zlib.error, ValueError):
        raise CodecError("the payload is damaged") from None
    if len(steps) != count:
        raise CodecError(f"the payload does not hold {count} samples")
    return np.cumsum(steps, dtype=np.int32)
