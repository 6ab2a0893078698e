"""A real source and an emulated digitizer, joined in virtual time."""

import random
from collections import defaultdict
from pathlib import Path

import numpy as np

from hil.digitizers.base import DigitizerSettings
from hil.digitizers.fixture import KINDS
from protocol.errors import SeisdialError
from protocol.host.settings import settings_from
from protocol.segment import join, sample_times
from protocol.times import SECOND, parse_time
from station_agent.hostclock import ClockState
from station_agent.sources.registry import make_source
from station_agent.sources.source import Context
from station_agent.timing.host import Instant
from tests.support import T0

SYNCHRONISED, ADRIFT = ClockState(True, 0.01), ClockState(False, 16)
START = T0 + 1234 * SECOND
_TABLES = {
    "anyshake": {"port": "unused"},
    "gcf": {"port": "unused"},
    "lines": {"port": "unused", "rate": 100},
    "seedlink": {"server": "127.0.0.1", "station": "XX.RIG"},
    "shake": {},
}


def instant(seconds, start=START, state=SYNCHRONISED):
    return Instant(round(seconds * SECOND), start, state.timing)


def make(kind, home, newest=lambda stream: None, **options):
    """A source, and its tally."""
    context = Context("source[1]", "XX.TEST", Path(home), newest)
    return make_source({"kind": kind, **_TABLES.get(kind, {}), **options}, context), context.tally


class Field:
    """Stands for the link, the host's clocks and the event that stops a source."""

    def __init__(self, home, kind, source=None, newest=lambda stream: None, **digitizer):
        settings = settings_from(DigitizerSettings, {"kind": kind, **digitizer})
        self.start = parse_time(settings.start) if settings.start else START
        self.digitizer = KINDS[kind](settings, 0.0, self.start)
        self.now = self._until = 0.0
        self.host_error, self.host_state = lambda seconds: 0, lambda seconds: SYNCHRONISED
        self.stalled = lambda seconds: False  # whether delivery is held up
        self.unplugged = lambda seconds: False
        self.latency = 0.001  # the mean time that the host takes to wake
        self.segments, self.failures = [], []
        self._serial, self._rest = kind in ("anyshake", "gcf", "lines"), b""
        self._make = lambda: make(kind, home, newest, **(source or {}))
        random.seed(settings.seed)
        self.restart()

    def restart(self):
        self.source, self.tally = self._make()
        self.source.open, clock = self._open, self.source.clock
        clock.read = lambda: clock.interpret(
            round(self.now * SECOND),
            self.start + round((self.now + self.host_error(self.now)) * SECOND),
            self.host_state(self.now),
        )

    def run(self, seconds):
        """As the station would, it calls the source again after a failure."""
        self._until = self.now + seconds
        while not self.is_set():
            try:
                for segment in self.source.segments(self):
                    self.segments.append(segment)
            except (OSError, SeisdialError) as error:
                self.failures.append(str(error))
                self.idle(1)
        return self

    def idle(self, seconds):
        self.now += seconds
        self.digitizer.read(self.now)

    def channel(self, name):
        return [segment for segment in self.segments if segment.stream.channel == name]

    def counts(self, name):
        return np.concatenate([segment.samples for segment in self.channel(name)])

    def times(self, name):
        return np.concatenate(
            [sample_times(s.start, s.rate, 0, len(s)) for s in self.channel(name)]
        )

    def runs(self):
        channels = defaultdict(list)
        for segment in self.segments:
            channels[segment.stream.channel].append(segment)
        return {name: list(join(segments)) for name, segments in channels.items()}

    def indices(self, name):
        """Which of the digitizer's samples each one's time makes it, and how far off that is."""
        exact = (self.times(name) - self.start) / SECOND / self.digitizer.period
        return np.rint(exact).astype(int), exact - np.rint(exact)

    def misplaced(self, name, channel=0):
        """How many samples are not what the ground did at their time."""
        indices, _ = self.indices(name)
        ground = self.digitizer.ground(channel, 0, self.digitizer.taken + 1)
        return int(np.sum(ground[indices.clip(0, len(ground) - 1)] != self.counts(name)))

    def is_unbroken(self, name, channel=0, first=0):
        """Whether every sample from `first` came once and in order, whatever its time."""
        counts = self.counts(name)
        complete = len(counts) + first >= self.digitizer.taken - self.digitizer.packet
        return complete and np.array_equal(
            counts, self.digitizer.ground(channel, first, len(counts))
        )

    def is_set(self):
        return self.now >= self._until

    def wait(self, seconds):
        self.now += seconds

    def _open(self, stop):
        self._check_plug()
        self.digitizer.set_dtr(True, self.now)
        return self

    def read(self, seconds):
        self._check_plug()
        if self.stalled(self.now):
            self.now += seconds
            return b""
        data, self._rest = self._rest + self.digitizer.read(self.now), b""
        if data or not seconds:
            return data
        self.now = max(self.now, min(self.now + seconds, self.digitizer.deadline()))
        self.now += random.expovariate(1 / self.latency)
        data = self.digitizer.read(self.now)
        if self._serial:  # a UART wakes its reader for the first byte
            data, self._rest = data[:1], data[1:]
        return data

    def write(self, data):
        self.digitizer.write(data, self.now)

    def close(self):
        self.digitizer.set_dtr(False, self.now)
        self._rest = b""

    def _check_plug(self):
        if self.unplugged(self.now):
            raise OSError("unplugged")


def decode(source, reads, start=START):
    """What a source's decoder makes of reads that are a quarter of a second apart."""
    decoder = source.decoder
    decoder.connect(now := instant(0, start))
    for number, data in enumerate(reads, 1):
        decoder.receive(data, now := instant(number / 4, start))
    return decoder.take(now, final=True)
