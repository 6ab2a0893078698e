"""WIN, SeedLink and live stations, as the tests of the live log play and read them."""

import errno
import io
import os
import threading
from contextlib import contextmanager
from functools import partial

import numpy as np
import obspy

from centre_agent.config.win import WinPort, WinSettings
from centre_agent.dialup.reception import Reception
from centre_agent.formats.win import traces_of
from centre_agent.live import log
from centre_agent.relay import sockets
from centre_agent.relay.inlet import Inlet
from hil.agents import wait_until
from native.win import EMPTY, Batch
from protocol.calls import Caller


class Receiver:
    """Of a WIN route."""

    def __init__(self, host="127.0.0.1"):
        self.socket = sockets.listening(f"{host}:0", "127.0.0.1", shared=False)
        self.address = "{}:{}".format(*self.socket.getsockname())
        self.inlet, self.datagrams, self._batches = Inlet(WinPort("0"), WinSettings()), [], [EMPTY]

    def close(self):
        self.socket.close()

    def take(self):
        self.datagrams += (new := list(sockets.waiting(self.socket)))
        self._batches.append(self.inlet.receive(new))
        return Batch.joined(self._batches)

    def wait_for(self, blocks):
        wait_until(lambda: len(self.take().blocks) >= blocks, f"{blocks} blocks", 30)
        return traces_of(self.take())


def stream(pair):
    """Have the pair's station call its centre and stay up."""
    reception = Reception(pair.centre, pair.port, unmetered=True)
    ends = (
        Caller(reception.answer, None),
        Caller(partial(pair.switchboard.hail, stay_up=True), None),
    )
    pair.bench.plug(ends[0], pair.centre_end)
    pair.bench.plug(ends[1], pair.station_end)
    return ends


@contextmanager
def running(part):
    """Run the relay or a server in a thread."""
    stopped = threading.Event()
    (thread := threading.Thread(target=part.run, args=[stopped])).start()
    try:
        yield part
    finally:
        stopped.set()
        thread.join()


def read(records):
    """With ObsPy."""
    return obspy.read(io.BytesIO(records), "MSEED") if records else obspy.Stream()


def served(home):
    """All that a SeedLink client could have of the log."""
    pages = map(home.references.resolve, home.live_log.cursor(log.FINAL, 0).pages())
    return read(b"".join(page.entries["record"].tobytes() for page in pages))


def archived(folder):
    return read(b"".join(path.read_bytes() for path in folder.glob("archive/*/*/*/*/*")))


def assert_exact(found, segments):
    """ObsPy's traces have every sample of the segments, one for each stream, and none twice."""
    assert sum(map(len, found)) == sum(map(len, segments)), found
    found.merge(-1)
    for segment in segments:
        (trace,) = found.select(id=str(segment.stream))
        assert trace.stats.starttime.ns == segment.start
        assert np.array_equal(trace.data, segment.samples)


class SmallDisk:
    """The log's disk, which takes only `room` bytes more, and then part of a write."""

    def __init__(self, monkeypatch):
        self.room, self._write = 2**60, os.pwrite
        monkeypatch.setattr(log.os, "pwrite", self.pwrite)

    def pwrite(self, descriptor, data, offset):
        if not self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self.room -= (written := self._write(descriptor, data[: self.room], offset))
        return written
