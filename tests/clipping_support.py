"""Simulated digitizers that clip, and real recordings cut into windows for them."""

import numpy as np
import obspy
from scipy import signal

from tests.support import shared_data

OVERSAMPLING = 8
_LINEAR = signal.firwin(24 * OVERSAMPLING + 1, 0.9 / OVERSAMPLING, window=("kaiser", 8))
_MINIMUM = signal.minimum_phase(np.convolve(_LINEAR, _LINEAR), n_fft=2**16)
_WINDOW = 3000  # samples

DIGITIZERS = {
    "hard": {},
    "noisy": {"noise": 0.003},
    "linear-phase FIR": {"taps": _LINEAR},
    "minimum-phase FIR": {"taps": _MINIMUM / _MINIMUM.sum()},
    "FIR, one side": {"taps": _LINEAR, "offset": 0.6},
}


def digitize(ground, overdrive, rng, *, rail=2**20, taps=None, noise=1e-5, offset=0.0):
    """Counts of a digitizer whose rail the ground's peak passes `overdrive` times over.

    It clips what it has oversampled, filters that with `taps`, decimates and adds noise. With an
    `offset`, a share of the rail, the ground rests nearer to one rail and the other is not met.
    """
    fine = signal.resample_poly(ground - np.median(ground), OVERSAMPLING, 1)
    fine /= fine[np.abs(fine).argmax()]
    fine = np.clip(offset + (1 - offset) * overdrive * fine, None if offset else -1, 1)
    if taps is not None:
        fine = signal.fftconvolve(fine - offset, taps)[: len(fine)] + offset
    coarse = fine[::OVERSAMPLING]
    return np.round(rail * (coarse + noise * rng.standard_normal(len(coarse))))


def windows(*folders):
    """Each with its name. Those of a trace do not overlap."""
    for folder in folders:
        paths = sorted(shared_data(folder).rglob("*"))
        for path in (path for path in paths if path.suffix.lower() in (".mseed", ".sac")):
            for trace in obspy.read(str(path)):
                count = round(len(trace) / _WINDOW) or int(len(trace) >= 200)
                for n, part in enumerate(np.array_split(trace.data, count) if count else ()):
                    yield f"{folder}/{path.name} {trace.id} {n}", part.astype(float)


def is_event(window):
    """Its peak is 100 times the noise with which it begins, and is not at its very end."""
    size = np.abs(window - np.median(window))
    return size.max() > 100 * window[:100].std() > 0 and size.argmax() < 0.85 * len(window)


def slowed(window, times):
    """The part around its peak, as a larger earthquake's slower waves."""
    ground = window - np.median(window)
    peak = np.abs(ground).argmax()
    return signal.resample_poly(ground[max(peak - 700, 0) : peak + 500], times, 1)


def unclipped(rng):
    """One of each kind of made-up record that a test of clipping may take for clipped."""
    t, phase = np.arange(3000), rng.uniform(0, 2 * np.pi)
    size, noise = 10 ** rng.uniform(1, 6), rng.standard_normal(len(t))
    after = (t - 500).clip(0)
    sine = np.sin(2 * np.pi * t / 10 ** rng.uniform(0.5, 3) + phase)
    fast = np.sin(2 * np.pi * t / rng.uniform(4, 30) + phase)
    lasting, low = rng.uniform(30, 300), 10 ** rng.uniform(-1.7, -0.7)

    def band(low, high):
        sections = signal.butter(2, [low, high], "bandpass", fs=2, output="sos")
        filtered = signal.sosfilt(sections, rng.standard_normal(2 * len(t)))[len(t) :]
        return filtered / filtered.std()

    def filled(record, value):
        first = rng.integers(100, 2500)
        record[first : first + rng.integers(3, 400)] = record[first - 1] if value is None else value
        return record

    shaking = size * band(low, 4 * low) * (t > 500) * np.exp(-after / lasting) + noise
    records = {
        "a few counts of noise": rng.uniform(0.2, 5) * noise,
        "a sine": size * sine + rng.uniform(0, 3) * noise,
        "hum": size * np.sin(2 * np.pi * t / rng.choice([2, 2.5, 4, 5, 8, 10]) + phase) + noise,
        "microseisms": size * band(0.003, 0.005) + noise,
        "long periods": size * band(0.05, 0.1),
        "a dying sine": size * fast * (t > 500) * np.exp(-after / lasting) + noise,
        "a swelling sine": size * fast * after / lasting * np.exp(1 - after / lasting) + noise,
        "shaking": shaking,
        "a gap of zeros": filled(shaking + rng.uniform(-3, 3) * np.abs(shaking).max(), 0),
        "a gap of the last value": filled(size * band(0.003, 0.005) + noise, None),
        "a step": size * (t > rng.integers(300, 2700)) + noise,
        "a spike": size * (t == 900) + noise,
    }
    return {name: np.round(record) for name, record in records.items()}
