"""Weeks of recording in minutes, in a process of its own so that its memory can be measured.

`python -m hil.bench.soak HOME FILE DAYS` prints its figures as JSON, and leaves the buffer as a
crash would at the worst moment: with the journal's lap almost over.
"""

import importlib
import json
import math
import sys
import time
from fractions import Fraction
from pathlib import Path

from hil.bench.plain import Ground
from hil.usage import megabytes
from protocol.segment import sample_time
from protocol.spans import Span, SpanSet
from protocol.times import DAY, SECOND
from station_agent.buffer import index
from station_agent.buffer.buffer import COMMITS_PER_LAP
from station_agent.buffer.ringfile import SUFFIX, Newest, RingFile
from station_agent.decimation import Decimator
from station_agent.health import CHANNELS, RATE, HealthSource
from station_agent.home import Home
from station_agent.recorder import Recorder

COMMIT_PERIOD = 8  # seconds: the shortest that packets of a second lead to
_LONG_PACKET = 292
_ROUNDS_PER_LAP = 6
_UNTIL_ALL_BEGIN = 3 * 3600  # seconds; the slowest stream takes that long
_RING_DAYS = 30
_READINGS = 30  # of the memory, each after an event has been saved and read


class Station:
    """The agent's recorder in virtual time."""

    def __init__(self, home: Path, ground: Ground) -> None:
        settings = Home(home).settings
        self.buffer, self.ground = Home(home).open_buffer(), ground
        decimator = Decimator(self.buffer, settings.derive.exact_rates)
        self.recorder = Recorder(self.buffer, decimator, settings.buffer.commit_seconds)
        self._health = HealthSource(settings.station, lambda: dict.fromkeys(CHANNELS, 1))

    def record(self, seconds: int) -> None:
        for packet in self.ground.packets(seconds):
            self.recorder.record(packet, self.ground.seconds)
        period = int(SECOND / RATE)
        for slot in range(packet.start // period, packet.end // period):
            for reading in self._health.sample(slot * period):
                self.recorder.record(reading, self.ground.seconds)

    def hurry(self, seconds: float) -> None:
        """Long packets, which go to the rings without passing through the journal."""
        until = self.ground.seconds + seconds
        while self.ground.seconds < until:
            self.record(COMMIT_PERIOD)
            self.recorder.tick(self.ground.seconds + 2)
            for _ in range(_ROUNDS_PER_LAP):
                self.record(_LONG_PACKET)
                if self.buffer.is_crowded:
                    break
            self.buffer.flush()

    def fill_the_journal(self) -> None:
        for _ in range(COMMITS_PER_LAP - 2):
            if not self.buffer.is_crowded:
                self.record(COMMIT_PERIOD)
                self.buffer.write_journal()

    def use(self) -> None:
        """What a trigger and a call ask of the buffer."""
        for stock in self.buffer.stocks:
            end = stock.coverage().extent.end
            if stock.rate >= 1:
                self.buffer.save_event(stock.stream, Span(end - 60 * SECOND, end))
            middle = end - (self.ground.seconds - _UNTIL_ALL_BEGIN) * SECOND // 2
            list(stock.read(0, SpanSet([(middle, middle + 600 * SECOND)])))


def age(home: Path, days: int) -> None:
    """Make every ring `days` long, with older files that are listed in its index but hollow.

    Starting and recording never read them, so they cost what real ones would, except for room.
    """
    for ring in Home(home).open_buffer().rings:
        name = f"{ring.stream.channel}.{ring.stream.location}".rstrip(".")
        folder, held = home / "buffer" / "rings" / name, ring.coverage()
        indexed, _ = index.load(folder)
        per_byte = Fraction(held.length, max(ring.size, 1))
        length = min(int(per_byte * 2**20), days * DAY // 16)
        length = sample_time(0, ring.rate, math.ceil(length * ring.rate / SECOND))
        added = max(math.ceil((days * DAY - held.length) / length), 0)
        for path in sorted(folder.glob(f"*{SUFFIX}"), reverse=True):
            path.rename(folder / RingFile(int(path.stem) + added).name)
        files = []
        for number in range(1, added + 1):
            end = held.extent.start - (added - number) * length
            folds = {0: SpanSet([(end - length, end)])}
            files.append(RingFile(number, int(length / per_byte), folds, Newest(0, end, ring.rate)))
            with (folder / files[-1].name).open("wb") as file:
                file.truncate(files[-1].size)
        files += [RingFile(f.number + added, f.size, f.folds, f.newest) for f in indexed]
        index.save(folder, files, {})


def established(home: Path, ground: Ground, days: int) -> Station:
    """A station whose rings are `days` long and full, so that they go round from the start."""
    station = Station(home, ground)
    station.hurry(_UNTIL_ALL_BEGIN)
    station.recorder.close()
    age(home, days)
    return Station(home, ground)


def main(home: Path, recording: Path, days: float) -> None:
    importlib.import_module("station_agent.service")  # all that the agent has in memory
    start = (time.time_ns() - int(days * DAY) - DAY) // SECOND * SECOND
    station = established(home, Ground(recording, start), _RING_DAYS)
    resident, used, began = [], 0.0, station.ground.seconds
    for reading in range(1, _READINGS + 1):
        before = time.process_time()
        station.hurry(began + days * 86400 * reading / _READINGS - station.ground.seconds)
        used += time.process_time() - before
        station.use()
        resident.append(megabytes("VmRSS"))
    share = used / (station.ground.seconds - began)
    station.fill_the_journal()
    wrapped = all(ring.gone() for ring in station.buffer.rings if ring.rate == 100)
    figures = {"resident": resident, "peak": megabytes("VmHWM"), "share": share}
    print(json.dumps(figures | {"wrapped": wrapped}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
