"""The channels that are watched, each with a number in the trigger's bank."""

from collections.abc import Iterable

import numpy as np

from centre_agent.config.detect import TriggerSettings
from native.trigger import NO_PIECES, Bank, Pieces, Tuning
from protocol.segment import Segment
from protocol.streams import StreamId

LEAST_RATE = 10.0
HIGHEST = 0.45  # of the rate: the top of any band, a little below the Nyquist frequency
_LEAST_COUNTS = 0.25  # squared: below it, a quiet channel would trigger on its last bit


class Channels:
    def __init__(self, settings: TriggerSettings, delay: float) -> None:
        self._settings, self.bank = settings, Bank(delay)
        self._numbers: dict[tuple[StreamId, float], int] = {}
        self.known: list[tuple[StreamId, float]] = []

    def watches(self, stream: StreamId) -> bool:
        return stream.matches_channel(self._settings.channels)

    def number(self, stream: StreamId, rate: float, *, is_counts: bool = True) -> int:
        """-1 for one that is not watched. A rate that drifts a little is still the same."""
        key = stream, float(f"{rate:.4g}")
        if key not in self._numbers:
            self._numbers[key] = -1
            if rate >= LEAST_RATE and self.watches(stream):
                s, high = self._settings, min(self._settings.high, HIGHEST * rate)
                low = s.low if high == s.high else min(s.low, high / 3)
                tuning = Tuning((low, high), s.sta, s.lta, s.hold, s.on, s.off)
                least = _LEAST_COUNTS if is_counts else 1e-60
                self._numbers[key] = self.bank.add_channel(rate, tuning, least)
                self.known.append((stream, rate))
        return self._numbers[key]

    def pieces(self, segments: Iterable[Segment]) -> Pieces:
        rows = []
        for each in segments:
            is_counts = each.samples.dtype.kind == "i"
            if (number := self.number(each.stream, float(each.rate), is_counts=is_counts)) >= 0:
                rows.append((number, each.start, len(each), each.samples))
        if not rows:
            return NO_PIECES
        *columns, samples = zip(*rows, strict=True)
        return Pieces.of(columns[0], columns[1], columns[2], np.concatenate(samples))
