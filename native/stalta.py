"""A streaming STA/LTA trigger for one channel."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from native._kernels import ffi, lib


class StaLta:
    """`band` is in hertz, with two poles at each edge; `sta`, `lta` and `longest` are seconds."""

    def __init__(
        self,
        rate: float,
        band: tuple[float, float],
        sta: float,
        lta: float,
        on: float,
        off: float,
        longest: float,
    ) -> None:
        filters = band_pass(band, rate)
        lengths = max(sta * rate, 1), max(lta * rate, 1)
        self._settings = ffi.new(
            "sd_stalta_settings *", [filters, *lengths, on, off, round(longest * rate)]
        )
        self._state = ffi.new("sd_stalta_state *")

    @property
    def triggered(self) -> bool:
        return bool(self._state.triggered)

    def feed(self, samples: NDArray[np.int32]) -> Iterator[tuple[int, bool]]:
        """The index of each sample at which the trigger turns on (True) or off."""
        pointer = ffi.from_buffer("int32_t[]", np.require(samples, np.int32, ["C", "ALIGNED"]))
        done = 0
        while done < len(samples):
            before = self.triggered
            done += lib.sd_stalta_run(
                self._settings, self._state, pointer + done, len(samples) - done
            )
            if self.triggered != before:
                yield done - 1, self.triggered


def band_pass(band: tuple[float, float], rate: float) -> list[list[float]]:
    low, high = band[0], min(band[1], 0.45 * rate)
    if not 0 < low < high:
        raise ValueError(f"a band from {low:g} Hz does not fit in {rate:g} samples a second")
    return [_butterworth(low / rate, high_pass=True), _butterworth(high / rate)]


def _butterworth(corner: float, *, high_pass: bool = False) -> list[float]:
    """Two poles, by the bilinear transform. `corner` is a share of the sample rate."""
    k = math.tan(math.pi * corner)
    scale = 1 / (1 + math.sqrt(2) * k + k * k)
    zeros = (1, -2, 1) if high_pass else (k * k, 2 * k * k, k * k)
    return [value * scale for value in (*zeros, 2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k)]
