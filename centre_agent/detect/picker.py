"""The built-in picker: finds onsets by the rise of power in several bands, times them by
Akaike's criterion, and tells S from P by where the power goes."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

from centre_agent.detect.channels import HIGHEST
from centre_agent.detect.sensors import Motion, motions
from centre_agent.formats.picks import Pick
from native.rays import Floats
from protocol.segment import Segment

_BANDS = ((1.0, 3.0), (2.5, 7.0), (6.0, 16.0), (14.0, 40.0), (35.0, 80.0))
# Seconds.
_AFTER, _BEFORE = 0.4, 2.5  # over which power is compared
_LEAST_BEFORE = 1.5
_APART, _SAME = 0.3, 0.15  # between rises of power, and between onsets
_LEAST_LAG, _LONGEST_LAG = 0.2, 15.0  # of S behind P

_WEAK, _SURE = 3.3, 6.0  # in standard deviations of what noise does
_LEVEL, _STEEP = -0.7, 0.0  # the least lean of a P: out of quiet, and within a coda
_SCATTERED = 0.7  # of its strength, that an onset keeps between a P and its S
_TAPS = 12  # of the whitening filter
_SHARP = 0.04  # seconds of doubt, up to which an onset is impulsive
_LEAST_DOUBT = {"P": 0.02, "S": 0.05}
_SPIKY = 0.35  # as in the trigger
_VERTICAL = slice(0, 1)

Mask = NDArray[np.bool_]


class _Onset(NamedTuple):
    at: int  # the index of its first sample
    strength: float
    width: float  # seconds of doubt
    polarity: int = 0


def pick(segments: Sequence[Segment]) -> list[Pick]:
    """For the channels of one sensor. Weak onsets are given too, with scores below 0.5."""
    return [
        each
        for motion in motions(segments)
        if motion.samples.shape[1] > motion.rate * 2
        for each in _Picker(motion).picks()
    ]


class _Picker:
    def __init__(self, motion: Motion) -> None:
        self._motion, self._rate = motion, motion.rate
        bands = [(low, min(high, HIGHEST * self._rate)) for low, high in _BANDS]
        self._bands = [(low, high) for low, high in bands if high > 1.4 * low]
        self._data = motion.samples - motion.samples[:, :1]
        white = _whitened(self._data, self._rate)
        self._length = self._data.shape[1]
        filtered = [signal.sosfilt(_band_pass(*band, self._rate), white) for band in self._bands]
        # By band, component and time. With sums, a window's mean is one subtraction.
        self._sums = np.cumsum(np.pad(np.square(filtered), ((0, 0), (0, 0), (1, 0))), axis=2)
        self._horizontal = slice(1, None) if len(self._data) > 1 else _VERTICAL

    def picks(self) -> Iterator[Pick]:
        vertical, horizontal = self._rise(_VERTICAL), self._rise(self._horizontal)
        either = np.maximum(vertical, horizontal)
        peaks = signal.find_peaks(either, _WEAK, distance=self._n(_APART), prominence=2)[0].tolist()
        peaks = [peak for peak in peaks if not self._is_spike(peak)]
        onsets = [self._classified(peak, before) for before, peak in pairwise([0, *peaks])]
        taken, s_at = list[int](), 0
        for place, (phase, onset) in enumerate(onsets):
            # Between a P and its S, an onset is more often scattered than a new earthquake's.
            strength = either[peaks[place]] * (_SCATTERED if onset.at < s_at else 1)
            found = {phase: onset._replace(strength=strength)}
            if phase == "P" and strength > _SURE:
                stronger = (
                    later.at
                    for (kind, later), peak in zip(onsets, peaks, strict=True)
                    if kind == "P" and later.at > onset.at + self._n(1) and either[peak] > strength
                )
                if s := self._s_after(onset.at, next(stronger, self._length)):
                    found["S"], s_at = s, s.at if s.strength > _SURE else s_at
            for name, each in found.items():
                if any(abs(each.at - at) < self._n(_SAME) for at in taken):
                    break
                taken.append(each.at)
                yield self._pick(name, each)

    def _classified(self, peak: int, before: int) -> tuple[str, _Onset]:
        """Only the very start of an arrival tells its phase, so it is timed first."""
        first, stop = max(peak - self._n(1.2), before + self._n(_SAME)), peak + self._n(_AFTER)
        onset = self._time(_VERTICAL, first, stop, self._clear_bands(_VERTICAL, peak))
        if self._lean(onset.at) > (_LEVEL if self._is_fresh(onset.at) else _STEEP):
            return "P", onset
        rows = self._horizontal
        return "S", self._time(rows, first, stop, self._clear_bands(rows, peak))

    def _power(self, rows: slice, first: int, stop: int) -> Floats:
        """By band."""
        first, stop = (min(max(index, 0), self._length) for index in (first, stop))
        total = self._sums[:, rows, stop] - self._sums[:, rows, first]
        return np.asarray(total.mean(axis=1) / max(stop - first, 1) + 1e-300)

    def _rise(self, rows: slice) -> Floats:
        """How surely the power just after each sample exceeds that before it."""
        total, at = np.zeros(self._length), np.arange(self._length)
        first = np.maximum(at - self._n(_BEFORE), 0)
        for (low, high), each in zip(self._bands, self._sums[:, rows], strict=True):
            sums, seconds = each.sum(axis=0), max(_AFTER, 1.5 / (high - low))
            width = self._n(seconds)
            after = (sums[np.minimum(at + width, self._length)] - sums[at]) / width
            before = (sums[at] - sums[first]) / np.maximum(at - first, 1)
            freedom = (high - low) * len(each) / (1 / seconds + 1 / _BEFORE)
            total += freedom * np.log(np.maximum(after / (before + 1e-12 * after + 1e-300), 1)) ** 2
        total[: self._n(_LEAST_BEFORE)] = 0
        return np.sqrt(total)

    def _contrast(self, rows: slice, at: int, before: float = _BEFORE) -> Floats:
        after = self._power(rows, at, at + self._n(_AFTER))
        return after / self._power(rows, at - self._n(before), at)

    def _clear_bands(self, rows: slice, at: int) -> Mask:
        """Those in which an arrival stands out."""
        clear = np.log(self._contrast(rows, at))
        return np.asarray(clear >= min(0.5 * clear.max(), clear.max(), 3))

    def _lean(self, at: int) -> float:
        """The logarithm of the vertical's share of an arrival: half as it is, and half as against
        what came before, since sites differ."""
        weights = np.log(np.maximum(self._contrast(slice(None), at), 1)) ** 2 + 1e-9
        up, level = (
            self._power(rows, at, at + self._n(0.2)) ** 2
            / self._power(rows, at - self._n(_BEFORE), at)
            for rows in (_VERTICAL, self._horizontal)
        )
        return float(np.average(np.log(up / level), weights=weights)) / 2

    def _is_fresh(self, at: int) -> bool:
        """Whether it comes out of quiet, and not out of another arrival's coda."""
        rows, n = slice(None), self._n
        lately, earlier = self._power(rows, at - n(2), at), self._power(rows, at - n(12), at - n(6))
        return at < n(7) or bool(np.log(lately / earlier)[1:].mean() < 0.7)

    def _is_spike(self, at: int) -> bool:
        steps = np.diff(self._data[:, max(at - self._n(0.2), 0) : at + max(self._n(0.8), 20)]) ** 2
        return bool(((steps**2).sum(axis=1) > _SPIKY * steps.sum(axis=1) ** 2).any())

    def _s_after(self, p: int, stop: int) -> _Onset | None:
        """Where the horizontals swell on their way to their peak."""
        first, width = p + self._n(_LEAST_LAG), self._n(0.25)
        stop = min(stop, p + self._n(_LONGEST_LAG), self._length) - width
        if stop - first < width:
            return None
        rows = self._horizontal
        noise = self._power(rows, p - self._n(2 * _BEFORE), p)
        clear = self._power(rows, first, stop) / noise
        clarity = np.log(np.maximum(clear, 1.001))
        chosen = clarity >= 0.5 * clarity.max()
        sums = self._sums[chosen, :, first : stop + width].sum(axis=0)
        power = sums[:, width:] - sums[:, :-width]
        level = power[rows].mean(axis=0)
        merit = level * (level / (level + power[0])) ** 2
        peak = first + int(merit.argmax()) + width // 2
        begin = max(p + self._n(0.1), p + (peak - p) // 3)
        onset = self._time(rows, begin, peak + width // 2, chosen)
        before = min((onset.at - p) / self._rate, _BEFORE)
        ratios = np.log(np.maximum(self._contrast(rows, onset.at, before), 1))
        widths = np.array([high - low for low, high in self._bands])
        strength = math.sqrt((2 * widths / (1 / _AFTER + 1 / _BEFORE) * ratios**2).sum())
        return onset._replace(strength=strength) if strength > _WEAK else None

    def _time(self, rows: slice, first: int, stop: int, chosen: Mask) -> _Onset:
        bands = np.array(self._bands)[chosen]
        lead = max(first - self._n(2), 0)
        data = self._data[rows, lead:stop]
        sections = _band_pass(bands.min(), 1.5 * bands.max(), self._rate)
        trace = signal.sosfilt(sections, data - data[:, :1])[:, first - lead :]
        if trace.shape[1] < 8:
            return _Onset(first, 0, _AFTER)
        criterion = _akaike(trace)
        at = int(criterion.argmin())
        doubt = np.ptp(np.flatnonzero(criterion < criterion[at] + 10)) / 2
        return _Onset(first + at, 0, max(doubt, 1) / self._rate, _first_motion(trace[0], at))

    def _pick(self, phase: str, onset: _Onset) -> Pick:
        motion = self._motion
        stream = motion.streams[0 if phase == "P" else -1]
        is_sharp = onset.width <= _SHARP
        return Pick(
            stream.station_code,
            phase,
            motion.time_of(onset.at),
            round(math.hypot(onset.width, _LEAST_DOUBT[phase]), 3),
            onset.polarity if phase == "P" and is_sharp and motion.has_vertical else 0,
            "I" if is_sharp else "E",
            stream.local_name,
            score=round(float(onset.strength / (onset.strength + _SURE)), 4),
        )

    def _n(self, seconds: float) -> int:
        return max(round(seconds * self._rate), 1)


def _whitened(data: Floats, rate: float) -> Floats:
    """Each row through the causal filter that flattens its noise, so that hum hides no arrival."""
    data = signal.sosfilt(_band_pass(_BANDS[0][0], rate, rate), data)
    size = min(round(2 * rate), data.shape[1])
    spectra = signal.welch(data, nperseg=size, average="median")[1]
    white = []
    for row, spectrum in zip(data, spectra, strict=True):
        lags = np.fft.irfft(spectrum + 1e-3 * np.median(spectrum) + 1e-300)[: _TAPS + 1]
        taps = linalg.solve_toeplitz(lags[:-1], lags[1:])
        white.append(signal.lfilter([1, *-taps], 1, row))
    return np.array(white)


def _akaike(trace: Floats) -> Floats:
    """Least where the trace splits best into a quiet and a louder part (Maeda, 1985)."""
    power = np.square(trace).sum(axis=0)
    count = len(power)
    before = np.arange(2, count - 2)
    sums = np.cumsum(power)[before - 1]
    quiet, loud = sums / before + 1e-300, (power.sum() - sums) / (count - before) + 1e-300
    split = before * np.log(quiet) + (count - before) * np.log(np.abs(loud))
    return np.pad(np.where(loud > quiet, split, split.max()), 2, constant_values=split.max() + 10)


def _first_motion(trace: Floats, at: int) -> int:
    """The sign of the first swing that is clear of the noise, if none before it is in doubt."""
    noise, swing = trace[:at].std() + 1e-300, trace[at : at + 8]
    clear = np.flatnonzero(np.abs(swing) > 5 * noise)
    if not len(clear):
        return 0
    sign = int(np.sign(swing[clear[0]]))
    return sign if (sign * swing[: clear[0]] > -2.5 * noise).all() else 0


@cache
def _band_pass(low: float, high: float, rate: float) -> Floats:
    if high >= HIGHEST * rate:
        return np.asarray(signal.butter(2, low, "highpass", fs=rate, output="sos"))
    return np.asarray(signal.butter(2, (low, high), "bandpass", fs=rate, output="sos"))
