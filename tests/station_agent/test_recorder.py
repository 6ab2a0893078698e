"""Recording on a disk that is full, or takes nothing."""

import errno
import os

import numpy as np
import pytest

from protocol.errors import SeisdialError
from protocol.segment import join
from protocol.spans import ALL_TIME, SpanSet
from station_agent import recorder as recorder_module
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.decimation import Decimator
from station_agent.recorder import Recorder
from tests.support import noise, segment

TRACE = segment(noise(900_000))


class Station:
    def __init__(self, folder, monkeypatch):
        self.folder, self.now = folder, 0
        self.capacity, self.read_only = 10**9, False
        self.buffer = self.opened()
        self.recorder = Recorder(self.buffer, Decimator(self.buffer, []), 10)
        monkeypatch.setattr(os, "fsync", self.sync)
        real = os.pwrite

        def pwrite(descriptor, data, offset):
            self.sync(descriptor, max(offset + len(data) - os.fstat(descriptor).st_size, 0))
            return real(descriptor, data, offset)

        monkeypatch.setattr(os, "pwrite", pwrite)

    def opened(self):
        return Buffer(self.folder, "XX.TEST", lambda stream: Limit.parse("2 MB"))

    def sync(self, descriptor, growth=None):
        if self.read_only:
            raise OSError(errno.EROFS, "Read-only file system")
        used = sum(path.stat().st_size for path in self.folder.rglob("*") if path.is_file())
        if growth != 0 and used + (growth or 0) > self.capacity:
            raise OSError(errno.ENOSPC, "No space left on device")

    def record(self, seconds):
        for _ in range(seconds // 10):
            self.recorder.record(TRACE.slice(100 * self.now, 100 * self.now + 1000), self.now)
            self.now += 10
            self.recorder.tick(self.now)

    def durable(self):
        parts = list(join(self.opened().ring(TRACE.stream).read(0, SpanSet([ALL_TIME]))))
        for part in parts:
            assert np.array_equal(part.samples, TRACE.within(part.span).samples)
        return [(TRACE.index_from(p.start) // 100, TRACE.index_from(p.end) // 100) for p in parts]


@pytest.fixture
def station(tmp_path, monkeypatch):
    return Station(tmp_path, monkeypatch)


def test_a_disk_smaller_than_the_ring_keeps_the_newest(station):
    station.capacity = 800_000
    station.record(9000)
    ((first, last),) = station.durable()
    assert last == 9000
    assert 4000 < first < 7000
    assert "overwritten early" in station.recorder.trouble


def test_another_program_that_takes_all_room_does_not_get_the_buffer(station):
    station.record(8000)
    station.capacity = 0
    station.record(700)
    assert station.recorder.bytes_overwritten_early < 4 * station.buffer.unwritten + 125_000
    assert station.durable()[0][0] < 4000
    assert "the disk is full" in station.recorder.trouble


def test_samples_wait_out_a_read_only_disk(station):
    station.record(100)
    station.read_only = True
    station.record(300)
    assert station.durable() == [(0, 100)]
    assert "read-only" in station.recorder.trouble
    assert station.buffer.ring(TRACE.stream).coverage().length == 400 * 10**9  # for a caller
    station.read_only = False
    station.record(10)
    assert station.durable() == [(0, 410)]
    assert station.recorder.trouble is None


def test_memory_is_bounded_and_losses_are_counted(station, monkeypatch):
    monkeypatch.setattr(recorder_module, "_MOST_WAITING", 10_000)
    station.read_only = True
    station.record(400)
    assert 5_000 <= station.buffer.unwritten <= 10_000
    assert station.buffer.unwritten + station.recorder.samples_dropped == 40_000
    with pytest.raises(SeisdialError, match=f"{station.buffer.unwritten} samples could not"):
        station.recorder.close()
