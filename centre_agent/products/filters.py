"""Samples made fit to look at. No filter reaches over a gap."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import signal

from protocol.segment import Segment, Timing, join
from protocol.times import DAY


def stretches(segments: Iterable[Segment]) -> Iterator[Segment]:
    """In floating point, each without a gap and without its mean."""
    plain = (replace(s, timing=Timing(), samples=s.samples.astype(np.float64)) for s in segments)
    for each in join(plain, tolerance=DAY):
        samples = np.nan_to_num(each.samples, posinf=0, neginf=0)
        yield replace(each, samples=samples - samples.mean())


def slowed(stretch: Segment, rate: float) -> Segment:
    """By a whole factor, to `rate` or a little more."""
    if (factor := int(stretch.rate / Fraction(str(rate)))) < 2 or len(stretch) < 2:
        return stretch
    samples = signal.resample_poly(stretch.samples, 1, factor, padtype="line")
    count = max(len(stretch) // factor, 1)
    return replace(stretch, rate=stretch.rate / factor, samples=samples[:count])


def filtered(stretch: Segment, low: float, high: float = np.inf) -> Segment:
    """Causally, so that nothing comes before an onset. Edges that it cannot have are left out."""
    rate = float(stretch.rate)
    if not 0 < low < 0.4 * rate:
        return stretch
    edges, kind = ((low, high), "bandpass") if high < 0.45 * rate else (low, "highpass")
    sections = signal.butter(2, edges, kind, fs=rate, output="sos")
    state = signal.sosfilt_zi(sections) * stretch.samples[0]
    return replace(stretch, samples=signal.sosfilt(sections, stretch.samples, zi=state)[0])
