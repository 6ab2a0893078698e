"""All of the relay that touches a disk, in a thread that no packet has to wait for."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

import numpy as np

from centre_agent.earth.zones import zone
from centre_agent.home import Home
from centre_agent.relay.channels import MOST_CHANNELS, Channels
from centre_agent.relay.journal import JOURNAL, Journal
from centre_agent.relay.minutes import MinuteWriter
from centre_agent.store.ring import Origin
from native.win import EMPTY, Batch
from native.win_pack import Entries, Packer
from protocol.host.backoff import Backoff
from protocol.mseed import codes_of_stream

STEP_SECONDS = 0.1
_QUIET = 2.0  # seconds beyond the delay, after which a channel's last record is closed
_LONGEST_WAIT = 60.0  # for a record to fill
_MARGIN = 5.0  # for which the journal keeps a second beyond that
_MOST_WAITING = 256_000_000  # bytes, before the thread and again before the ring


class Recorder:
    def __init__(self, home: Home, channels: Channels, ordered: Callable[[Batch], None]) -> None:
        settings = home.settings.win
        self._home, self._channels, self._ordered = home, channels, ordered
        self._delay, place = settings.delay, zone(settings.timezone)
        reach = self._delay + _LONGEST_WAIT + _MARGIN
        self.journal = Journal(home.path / JOURNAL, home.ring, reach)
        self.minutes = [
            (files.network, MinuteWriter(home.path / files.path, files.keep, place, self._delay))
            for files in settings.files
        ]
        self.packer, self._packed = Packer(MOST_CHANNELS, settings.delay), 0
        self._queue: deque[tuple[str, Batch]] = deque()
        self._queued = self._taken = 0  # bytes; each is one thread's to change
        self._unwritten: deque[Entries] = deque()
        self._flush_at = self.packed_at = 0.0
        self.dropped = 0  # blocks and records
        self.backoffs = {
            name: Backoff(name, 0, 0) for name in ("the journal", "the ring", "the minute files")
        }

    def recover(self, seen: Callable[[str, Batch], object]) -> None:
        now, clock = time.monotonic(), self._home.clock() / 1e9
        for scope, batch in self.journal.recover(self._home.win_channels):
            seen(scope, batch)
            self._file(scope, batch, now, clock)
        for _, writer in self.minutes:
            writer.left_out = 0

    def put(self, scope: str, batch: Batch) -> None:
        """For the network's thread."""
        if self._queued - self._taken > _MOST_WAITING:
            self.dropped += len(batch.blocks)
        else:
            self._queued += len(batch.data)
            self._queue.append((scope, batch))

    def step(self) -> None:
        now, clock, waiting = time.monotonic(), self._home.clock() / 1e9, defaultdict(list)
        for _ in range(len(self._queue)):
            scope, batch = self._queue.popleft()
            waiting[scope].append(batch)
            self._taken += len(batch.data)
        batches = {scope: Batch.joined(parts) for scope, parts in waiting.items()}
        for scope, batch in batches.items():
            self._try("the journal", partial(self.journal.write, scope, batch, now))
            self._file(scope, batch, now, clock)
        for channel in self._channels.known[self._packed :]:
            self.packer.add_channel(codes_of_stream(channel.stream), channel.rate)
            self._packed += 1
        entries, ordered = self.packer.feed(Batch.joined([EMPTY, *batches.values()]), now)
        if now >= self._flush_at:
            self._flush_at = now + 1
            closed = self.packer.flush(now - self._delay - _QUIET, now - _LONGEST_WAIT)
            entries = np.concatenate([entries, closed])
        self._store(entries, now)
        self._ordered(ordered)
        self._write_minutes(now)

    def sync(self) -> None:
        """For a thread of its own, as it may take long."""
        self.journal.sync(self.packed_at)

    def close(self) -> None:
        self.step()
        now = time.monotonic()
        self._store(self.packer.drain(now), now)
        self._write_minutes(float("inf"))
        if not (self._unwritten or self.dropped):
            self.journal.clear()

    def _file(self, scope: str, batch: Batch, now: float, clock: float) -> None:
        for network, writer in self.minutes:
            if network in (None, scope):
                writer.add(batch, now, clock)

    def _write_minutes(self, now: float) -> None:
        for _, writer in self.minutes:
            self._try("the minute files", partial(writer.write, now))

    def _store(self, entries: Entries, now: float) -> None:
        """Records wait in memory while the disk takes none."""

        def write() -> None:
            while self._unwritten:
                self._home.ring.append(self._unwritten[0], Origin.WIN)
                self._unwritten.popleft()
            self.packed_at = now

        if len(entries):
            self._unwritten.append(entries)
        self._try("the ring", write)
        while sum(each.nbytes for each in self._unwritten) > _MOST_WAITING:
            self.dropped += len(self._unwritten.popleft())

    def _try(self, name: str, write: Callable[[], object]) -> None:
        """One place that fails must not stop the others."""
        try:
            if write() is not False:
                self.backoffs[name].worked()
        except OSError as error:
            self.backoffs[name].failed(error)
