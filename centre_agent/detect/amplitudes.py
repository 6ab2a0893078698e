"""Reads what magnitudes need off a station's record of an earthquake."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from centre_agent.detect.clipping import find_clipping
from centre_agent.detect.sensors import Motion
from centre_agent.formats.picks import CLIPPED, CODA_END, PEAK_VELOCITY, WOOD_ANDERSON, Pick
from centre_agent.formats.response import Transfer
from native.rays import Floats
from protocol.streams import StreamId

_NOISE = 4.0  # seconds before P
_LEAST_AFTER_S = 3.0  # seconds; the peak is sought for as long after S as S came after P
_CLEAR, _VISIBLE = 5.0, 1.5  # times the noise's peak
_LOW_CUTS = (0.3, 2.0)  # Hz; the second only for what the microseism would drown
_AT_RAIL = 0.97, 1.3  # of the way to it; the filter overshoots
_WOOD_ANDERSON_POLE = -5.49779 + 5.60886j  # a period of 0.8 s and a damping of 0.7


class Passage(NamedTuple):
    """When an earthquake's waves pass a station."""

    p: int
    s: int
    end: int  # the next earthquake's P, at the latest


def readings(
    motion: Motion, passage: Passage, transfer: Callable[[StreamId], Transfer | None]
) -> Iterator[Pick]:
    """No amplitude from a channel that lacks a response or shows only noise. That of a clipped
    one is marked, and not usable."""
    p, s, end = map(motion.index_of, passage)
    rate, length = motion.rate, motion.samples.shape[1]
    first = max(p - round(_NOISE * rate), 0)
    stop = min(s + max(s - p, round(_LEAST_AFTER_S * rate)), end, length)
    if p - first < rate or stop <= s:
        return
    lead = max(first - round(_NOISE * rate), 0)
    noise, waves = slice(first - lead, p - lead - round(0.2 * rate)), slice(p - lead, stop - lead)
    # A large earthquake may reach the rail only after the time in which its peak is sought.
    clipped = _clipped_rows(motion.samples[:, lead : min(2 * stop - p, end)], p - lead)
    for row, stream in enumerate(motion.streams):
        trace, response = motion.samples[row, lead : stop + round(2 * rate)], transfer(stream)
        is_vertical = row == 0 and motion.has_vertical
        if is_vertical and (at := _coda_end(motion.samples[0, :end], rate, first, p, s)):
            yield Pick(stream.station_code, CODA_END, motion.time_of(at), channel=stream.local_name)
        if response is None:
            continue
        is_level = not is_vertical or len(motion.streams) == 1
        for phase in [PEAK_VELOCITY] * is_vertical + [WOOD_ANDERSON] * is_level:
            for low_cut, least in zip(_LOW_CUTS, (_CLEAR, _VISIBLE), strict=True):
                size = np.abs(_simulated(trace, rate, response, phase, low_cut))
                if size[waves].max() > least * size[noise].max():
                    time, peak = motion.time_of(p + int(size[waves].argmax())), size[waves].max()
                    yield Pick(
                        stream.station_code,
                        phase,
                        time,
                        channel=stream.local_name,
                        is_usable=not clipped[row],
                        amplitude=float(f"{peak:.4g}"),
                        note=CLIPPED if clipped[row] else "",
                    )
                    break


def _simulated(
    trace: Floats, rate: float, response: Transfer, phase: str, low_cut: float
) -> Floats:
    size = fft.next_fast_len(2 * len(trace), real=True)
    hertz = fft.rfftfreq(size, 1 / rate)[1:]
    s, pole = 2j * np.pi * hertz, _WOOD_ANDERSON_POLE
    wanted = s if phase == PEAK_VELOCITY else 1e9 * s**2 / ((s - pole) * (s - pole.conjugate()))
    edge = 1 / np.sqrt(1 + (low_cut / hertz) ** 8)  # Butterworth's, of four poles
    taper = signal.windows.tukey(len(trace), min(2 * rate / len(trace), 1))  # a second at each end
    tapered = signal.detrend(trace) * taper
    spectrum = fft.rfft(tapered, size) * np.append(0, edge * wanted / response(hertz))
    return np.asarray(fft.irfft(spectrum, size)[: len(trace)])


def _clipped_rows(samples: Floats, first: int) -> list[bool]:
    """From sample `first` on. One touch of a rail shows only beside a channel that has more."""
    found = [find_clipping(row) for row in samples]
    rails = [rail for each in found if each for rail in (each.low, each.high) if rail is not None]

    def touches(row: Floats, rail: float) -> bool:
        middle = np.median(row[:first])
        reach = ((row[first:] - middle) * np.sign(rail - middle)).max()
        return bool(_AT_RAIL[0] * abs(rail - middle) < reach < _AT_RAIL[1] * abs(rail - middle))

    return [
        own.spans[-1][1] > first if own else any(touches(row, rail) for rail in rails)
        for row, own in zip(samples, found, strict=True)
    ]


def _coda_end(trace: Floats, rate: float, first: int, p: int, s: int) -> int | None:
    """Where a second's rms is first back within twice the noise's."""
    sections = signal.butter(2, _LOW_CUTS[1], "highpass", fs=rate, output="sos")
    power, width = signal.sosfilt(sections, trace - trace[0]) ** 2, round(rate)
    seconds = power[s : s + (len(power) - s) // width * width].reshape(-1, width).mean(axis=1)
    quiet = np.flatnonzero(seconds < 4 * power[first:p].mean())
    return s + int(quiet[0]) * width if len(quiet) and quiet[0] else None
