"""A linear-phase anti-alias filter that can be evaluated at any instant."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib

# In periods of the output rate. The filter is flat to 0.4 of that rate and 130 dB down from 0.5.
REACH = 46
_CUTOFF = 0.45
_KAISER_BETA = 14.0
_STEPS_PER_PERIOD = 2048


@cache
def _kernel() -> NDArray[np.float64]:
    """One side of a Kaiser-windowed sinc, tabled finely enough to interpolate linearly."""
    table = np.linspace(0, REACH, REACH * _STEPS_PER_PERIOD + 1)
    for part in np.array_split(table, REACH):  # in place: all at once takes 8 MB more
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (part / REACH) ** 2)) / np.i0(_KAISER_BETA)
        part[:] = np.sinc(2 * _CUTOFF * part) * window
    return table


def resample(
    times: NDArray[np.int64], samples: NDArray[np.int32], at: NDArray[np.int64], reach: int
) -> NDArray[np.int32]:
    """Filter `samples` and read them off `at` other times; `reach` is REACH output periods.

    All times are nanoseconds. The samples should extend `reach` beyond `at` on both sides.
    """
    if len(times) != len(samples) or reach <= 0:
        raise ValueError("resampling needs one time for each sample and a positive reach")
    kernel = _kernel()
    out = np.empty(len(at), np.int32)
    status = lib.sd_resample(
        ffi.from_buffer("int64_t[]", np.ascontiguousarray(times, np.int64)),
        ffi.from_buffer("int32_t[]", np.ascontiguousarray(samples, np.int32)),
        len(samples),
        ffi.from_buffer("double[]", kernel),
        len(kernel),
        reach,
        ffi.from_buffer("int64_t[]", np.ascontiguousarray(at, np.int64)),
        ffi.from_buffer("int32_t[]", out),
        len(out),
        ffi.from_buffer("double[]", np.empty(2 * len(samples))),
    )
    if status:
        raise ValueError("an output time has no samples within the filter's reach")
    return out


def weights(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """The filter as a matrix, for rows of distances in periods of the slower rate."""
    kernel = _kernel()
    found = np.interp(
        np.abs(distances) * _STEPS_PER_PERIOD, np.arange(len(kernel)), kernel, right=0
    )
    return np.asarray(found / found.sum(axis=-1, keepdims=True))
