"""All of the relay that touches a disk, in a thread that no packet has to wait for."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

from centre_agent.earth.zones import zone
from centre_agent.formats.entries import joined
from centre_agent.home import Home
from centre_agent.live.drafts import JOURNAL, adopt_journal, as_drafts, pack_drafts
from centre_agent.live.log import PACKED, AppendError, Kind, Provenance
from centre_agent.relay.channels import MOST_CHANNELS, Channels
from centre_agent.relay.minutes import MinuteWriter
from native.win import EMPTY, Batch
from native.win_pack import Entries, Packer
from protocol.host.backoff import Backoff
from protocol.mseed import codes_of_stream

STEP_SECONDS = 0.1
_QUIET = 2.0  # seconds beyond the delay, after which a channel's last record is closed
_MARGIN = 15.0  # seconds for which a draft is kept once it is in a record and a minute file
_MOST_WAITING = 256_000_000  # bytes, before the thread and again before the log
_DRAFTS, _RECORDS, _MINUTES = "the live log's drafts", "the live log", "the minute files"


class Recorder:
    """Appends each WIN second to the log at once as a draft, and again when its record closes."""

    def __init__(self, home: Home, channels: Channels, ordered: Callable[[Batch], None]) -> None:
        settings = home.settings.win
        self._home, self._log, self._channels = home, home.live_log, channels
        self._delay, self._wait = settings.delay, home.settings.seedlink.longest_wait
        place = zone(settings.timezone)
        self.minutes = [
            (files.network, MinuteWriter(home.path / files.path, files.keep, place, self._delay))
            for files in settings.files
        ]
        self.packer = Packer(MOST_CHANNELS, min(self._delay, self._wait))
        # A route that resamples waits out the whole delay, even if SeedLink's clients cannot.
        is_apart = self._delay > self._wait and any(route.rates for route in home.settings.route)
        self._orderers = [Packer(MOST_CHANNELS, self._delay)] if is_apart else []
        self._ordered, self._learnt = ordered, 0
        self._queue: deque[tuple[str, Batch]] = deque()
        self._queued = self._taken = 0  # bytes; each is one thread's to change
        self._unwritten: deque[Entries] = deque()
        self._positions: deque[tuple[float, int]] = deque()  # where the log ended, and when
        self._bookmark: int | None = None
        self.packed_at = 0.0  # when the log last had every record that was closed
        self.dropped = 0  # blocks and records
        self.backoffs = {name: Backoff(name, 0, 0) for name in (_DRAFTS, _RECORDS, _MINUTES)}

    def recover(self, seen: Callable[[str, Batch], object]) -> None:
        """Pack what an earlier relay left as drafts, and pass its latest seconds to `seen`."""
        now, clock = time.monotonic(), self._home.clock() / 1e9
        adopt_journal(self._home.path / JOURNAL, self._log, self._home.win_channels)
        for scope, batch in pack_drafts(self._log).items():
            seen(scope, batch)
            self._file(scope, batch, now, clock)
        for _, writer in self.minutes:
            writer.left_out = 0
        self._bookmark = self._log.bookmark(PACKED)

    def put(self, scope: str, batch: Batch) -> None:
        """Queue new seconds. For the network's thread."""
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
        for channel in self._channels.known[self._learnt :]:
            for packer in (self.packer, *self._orderers):
                packer.add_channel(codes_of_stream(channel.stream), channel.rate)
            self._learnt += 1
        batches = {scope: Batch.joined(parts) for scope, parts in waiting.items()}
        for scope, batch in batches.items():
            self._try(_DRAFTS, partial(self._draft, scope, batch))
            self._file(scope, batch, now, clock)
        fresh, quiet = Batch.joined([EMPTY, *batches.values()]), now - self._delay - _QUIET
        full, ordered = self.packer.feed(fresh, now)
        self._store(joined([full, self.packer.flush(quiet, now - self._wait)]), now)
        for orderer in self._orderers:
            ordered = orderer.feed(fresh, now)[1]
            orderer.flush(quiet)
        self._ordered(ordered)
        self._write_minutes(now)

    def sync(self) -> None:
        """Sync the log, and give up old drafts. For a thread of its own, as it may take long."""
        self._positions.append((time.monotonic(), self._log.bounds().stop))
        settled, spent = self.packed_at - max(self._delay, self._wait) - _MARGIN, 0
        self._log.sync()
        while self._positions[0][0] < settled:
            spent = self._positions.popleft()[1]
        if self._bookmark and spent > self._bookmark:
            self._keep_drafts_from(spent)

    def close(self) -> None:
        self.step()
        now = time.monotonic()
        self._store(self.packer.drain(now), now)
        self._write_minutes(float("inf"))
        self._log.sync()
        if not (self._unwritten or self.dropped):
            self._log.set_bookmark(PACKED, None)

    def _draft(self, scope: str, batch: Batch) -> None:
        if not self._bookmark:
            self._keep_drafts_from(self._log.bounds().stop)
        self._log.append(as_drafts(self.packer.pack_each(batch), scope), Provenance.WIN)

    def _keep_drafts_from(self, position: int) -> None:
        self._log.set_bookmark(PACKED, position)
        self._bookmark = position

    def _file(self, scope: str, batch: Batch, now: float, clock: float) -> None:
        for network, writer in self.minutes:
            if network in (None, scope):
                writer.add(batch, now, clock)

    def _write_minutes(self, now: float) -> None:
        for _, writer in self.minutes:
            self._try(_MINUTES, partial(writer.write, now))

    def _store(self, entries: Entries, now: float) -> None:
        """Append closed records. They wait in memory while the disk takes none."""

        def write() -> None:
            while self._unwritten:
                try:
                    self._log.append(self._unwritten[0], Provenance.WIN)
                except AppendError as error:
                    self._unwritten[0] = self._unwritten[0][error.written :]
                    raise
                self._unwritten.popleft()
            self.packed_at = now

        if len(entries):
            entries["kind"] = Kind.PACKED
            self._unwritten.append(entries)
        self._try(_RECORDS, write)
        while sum(each.nbytes for each in self._unwritten) > _MOST_WAITING:
            self.dropped += len(self._unwritten.popleft())

    def _try(self, name: str, write: Callable[[], object]) -> None:
        """Note how a write went. One place that fails must not stop the others."""
        try:
            if write() is not False:
                self.backoffs[name].worked()
        except OSError as error:
            self.backoffs[name].failed(error)
