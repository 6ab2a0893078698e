"""The fixtures' samples. Every generation rests on this formula, so it must never change."""

from fractions import Fraction

import numpy as np

from protocol.segment import Timing, TimingFlag
from tests.support import segment


def value(seed, index):
    """A triangle wave with noise, a dead stretch and spikes, so that all of the codec is used."""
    if 200 <= index % 1000 < 260:
        return seed
    if index % 701 == 700:
        return (-1) ** index * (2**27 - seed)
    return 40 * abs(index % 90 - 45) + (index * index * 7919 + seed * 104_729) % 1009 % 61 - 900


def segment_of(stretch):
    """Samples `first` up to `stop` of a series whose sample 0 falls at `origin`."""
    rate, first = Fraction(stretch["rate"]), stretch["first"]
    values = np.array([value(stretch["seed"], n) for n in range(first, stretch["stop"])], np.int32)
    start = stretch["origin"] + round(first * 10**9 / rate)
    timing = Timing(stretch["quality"], TimingFlag(stretch["flags"]))
    return segment(values, start, rate, stretch["stream"], timing=timing)


def samples_in(segments):
    """Each sample with all that is known of it, however the segments are cut."""
    found = []
    for s in segments:
        name, period, timing = str(s.stream), float(10**9 / s.rate), tuple(s.timing)
        values = enumerate(s.samples.tolist())
        found += [(name, s.start + round(n * period), period, v, timing) for n, v in values]
    return sorted(found)


def samples_of(stretches):
    return samples_in(map(segment_of, stretches))
