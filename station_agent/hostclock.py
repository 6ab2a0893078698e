"""What the kernel knows of its own clock."""

import ctypes
from typing import NamedTuple

from protocol.segment import Timing, TimingFlag

_TIME_ERROR = 5  # adjtimex(2): the clock is not synchronised
_TRUSTED_ERROR = 1.0  # seconds
_ADJTIMEX = getattr(ctypes.CDLL(None), "adjtimex", None)


class _Timex(ctypes.Structure):
    """The head of `struct timex`, and room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_int),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_long * 64),
    )


class ClockState(NamedTuple):
    synchronised: bool
    error: float  # seconds at most, by the kernel's account

    @property
    def timing(self) -> Timing:
        """SEED's percentage has no fixed scale. Ours loses a point for each 10 ms of error."""
        if not self.synchronised:
            return Timing(0, TimingFlag.QUESTIONABLE)
        # In steps of ten, since every change begins a new run of samples.
        percent = 10 * max(round(10 * (1 - self.error / _TRUSTED_ERROR)), 1)
        return Timing(percent, TimingFlag.CLOCK_LOCKED)


def clock_state() -> ClockState:
    timex = _Timex()
    state = _ADJTIMEX(ctypes.byref(timex)) if _ADJTIMEX else -1
    return ClockState(0 <= state < _TIME_ERROR, timex.maxerror / 1e6)
