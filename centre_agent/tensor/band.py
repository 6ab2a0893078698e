"""The filter that records and synthetics both go through."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from centre_agent.tensor.greens import FLAT, LEAD, Sampling, Traces
from native.rays import Floats
from protocol.errors import UsageError

SCALE = 1e20  # N m: the moment that filtered functions are for
_POLES = 4  # at each edge. Fewer would let a seismometer's offset through.
_HIGHEST, _LOWEST = 1.0, 0.001


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    zero_phase: bool = False
    velocity: bool = False  # else displacement

    def __post_init__(self) -> None:
        if not _LOWEST <= self.low < self.high <= _HIGHEST:
            raise UsageError(
                f"a band is two frequencies from {_LOWEST:g} to {_HIGHEST:g} Hz, the lower first"
            )

    def __str__(self) -> str:
        kind = "velocity" if self.velocity else "displacement"
        return (
            f"{self.low:g}-{self.high:g} Hz, {'zero-phase' if self.zero_phase else 'causal'} {kind}"
        )

    @property
    def ringing(self) -> float:
        """Seconds that it draws a wave out."""
        return (0.6 if self.zero_phase else 1.2) / min(self.low, self.high - self.low)

    def sampling(self, seconds: float) -> Sampling:
        """The coarsest that will do, for a record of so many seconds."""
        sampling = Sampling(min(2.0 ** math.floor(math.log2(0.2 / self.high)), 1))
        while sampling.end < seconds:
            sampling = sampling._replace(size=2 * sampling.size)
        return sampling

    def gain(self, hertz: Floats, step: float) -> NDArray[np.complex128]:
        """From ground velocity to what is compared."""
        edges = 2 * np.pi * np.array([self.low, self.high])
        zeros, poles, scale = signal.butter(_POLES, edges, "bandpass", analog=True, output="zpk")
        s = 2j * np.pi * np.maximum(hertz, 1e-12)
        gain = signal.freqs_zpk(zeros, poles, scale, s.imag)[1]
        gain = np.abs(gain) ** 2 if self.zero_phase else gain
        return np.asarray(gain * (hertz < FLAT / (2 * step)) / (1 if self.velocity else s))

    def filtered(
        self, traces: Traces, sampling: Sampling, delay: Any = 0.0, shape: Any = 1.0
    ) -> Traces:
        """Green's functions, from the origin time on. `shape` is a source's spectrum."""
        hertz = self.frequencies(sampling)
        ending = signal.windows.tukey(2 * sampling.size, 2 * LEAD / sampling.size)[sampling.size :]
        lag = np.asarray(delay)[..., None] - LEAD * sampling.step
        gain = self.gain(hertz, sampling.step) * shape * np.exp(-2j * np.pi * hertz * lag)
        # Metres for one newton metre would be near the least that float32 holds.
        spectra = fft.rfft(traces * (SCALE * ending).astype(np.float32), 2 * sampling.size)
        return np.asarray(fft.irfft(spectra * gain.astype(np.complex64))[..., : sampling.size])

    @staticmethod
    def frequencies(sampling: Sampling) -> Floats:
        return np.asarray(fft.rfftfreq(2 * sampling.size, sampling.step))
