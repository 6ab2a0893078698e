"""Takes data from another SeedLink server into the live log."""

import logging
import socket
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.config.serving import SeedLinkSource
from centre_agent.formats.entries import entries_of, entry
from centre_agent.home import Home
from centre_agent.live.log import Provenance
from centre_agent.seedlink.held import Held
from centre_agent.store import jobs
from native.win_pack import ENTRY
from protocol.errors import CallError
from protocol.host.backoff import Backoff
from protocol.host.tcp import Address
from protocol.mseed import RECORD_LENGTH, Record, scan_records
from protocol.seedlink.client import Client, Subscription
from protocol.seedlink.packets import Packet
from protocol.segment import Segment
from protocol.spans import SpanSet
from protocol.streams import StreamId
from protocol.times import HOUR, SECOND

log = logging.getLogger(__name__)

_TICK = 0.2
_PATIENCE = 10.0  # seconds, to connect and to send
_NOTE_SECONDS = 10.0
_LONG_AWAY = HOUR  # then the server's ring may have gone round
_MOST_REMEMBERED = 100_000
_MOST_STREAMS = 100_000
_MOST_SPANS = 2_000_000


class Source:
    """A Task. Each station's place is kept in the database, so a restart goes on from there."""

    def __init__(self, home: Home, settings: SeedLinkSource) -> None:
        self._home, self._settings = home, settings
        self.backoff = Backoff(f"SeedLink from {settings.server}", 1, 60)
        self.counts = Counter[str]()
        self._fact = f"seedlink {settings.server} {settings.channels}"
        self._places: dict[str, list[int]] = {}  # each station's version, sequence and time
        self._heard_at = 0
        self._brought: dict[StreamId, SpanSet] = defaultdict(SpanSet)  # on this connection
        self._digests: deque[int] = deque(maxlen=_MOST_REMEMBERED)
        self._stopped = threading.Event()

    def run(self) -> None:
        while not self._stopped.is_set():
            try:
                address = Address.parse(self._settings.server)
                with socket.create_connection(address, _PATIENCE) as server:
                    self._collect(server)
            except Exception as error:
                self._stopped.wait(self.backoff.failed(error))

    def stop(self) -> None:
        self._stopped.set()

    def _collect(self, server: socket.socket) -> None:
        with Session(self._home.engine) as session:
            self._heard_at, self._places = jobs.recall(session, self._fact, (0, {}))
        self._brought.clear()
        held, note_at = Held(self._home), time.monotonic() + _NOTE_SECONDS
        client = Client(
            self._subscriptions, time.monotonic(), self._settings.version, is_lenient=True
        )
        try:
            while not self._stopped.is_set():
                server.settimeout(_PATIENCE)
                server.sendall(client.transmit(time.monotonic()))
                packets = client.receive(_receive(server), time.monotonic())
                held.catch_up()
                self._store(packets, client.version, held)
                if packets:
                    self._heard_at = self._home.clock()
                    self.backoff.worked()
                while client.refused:
                    log.warning("%s: it refuses %s", self.backoff.name, client.refused.pop())
                    self.counts["refusals"] += 1
                if time.monotonic() > note_at:
                    note_at = time.monotonic() + _NOTE_SECONDS
                    self._note()
                    if len(held) + sum(map(len, self._brought.values())) > _MOST_SPANS:
                        # A new connection forgets them, and goes on from the same place.
                        raise CallError(f"its data lies in more than {_MOST_SPANS:,} pieces")
        finally:
            self._note()

    def _subscriptions(self, version: int) -> Iterator[Subscription]:
        """The stations that have a place come first, since the first to match counts."""
        settings, now = self._settings, self._home.clock()
        selectors = tuple(settings.channels)
        for station, (known_in, sequence, reached) in self._places.items():
            if any(fnmatchcase(station, glob) for glob in settings.stations):
                # In version 4 a time also keeps back what is older, such as backfill.
                is_timed = version == 3 or known_in != version or now - self._heard_at > _LONG_AWAY
                following = sequence + 1 if known_in == version else None
                since = min(reached, now) if is_timed else None
                yield Subscription(station, selectors, following, since)
        backfill = round(3600 * settings.backfill_hours * SECOND)
        start = now - backfill if backfill else None
        for glob in settings.stations:
            if glob not in self._places:
                yield Subscription(glob, selectors, None, start)

    def _store(self, packets: list[Packet], version: int, held: Held) -> None:
        entries, places = [], {}
        for sequence, record in packets:
            first = next(scan_records(record), None)
            if not isinstance(first, Record):
                self.counts["malformed"] += 1
            elif first.segment and not self._has_room(first.segment.stream):
                self.counts["of too many streams"] += 1
            elif segment := first.segment:
                parts = self._fresh(segment, held)
                self.counts["records" if parts else "duplicates"] += 1
                # miniSEED 2 of our own length goes in as it is. Version 3 begins with "MS".
                is_as_ours = len(record) == first.length == RECORD_LENGTH and record[:2] != b"MS"
                if is_as_ours and sum(map(len, parts)) == len(segment):
                    unnumbered = b"000000" + record[6:]
                    entries.append(np.array([entry(unnumbered, segment.span, segment)], ENTRY))
                else:
                    entries.append(entries_of(parts))
                places[segment.stream.station_code] = [version, sequence, segment.start]
        if entries:
            self._home.live_log.append(np.concatenate(entries), Provenance.SEEDLINK)
        self._places |= places

    def _has_room(self, stream: StreamId) -> bool:
        has_place = stream.station_code in self._places or len(self._places) < _MOST_STREAMS
        return has_place and (stream in self._brought or len(self._brought) < _MOST_STREAMS)

    def _fresh(self, segment: Segment, held: Held) -> list[Segment]:
        """Other samples for times that this very server has given show that a clock has stepped."""
        parts, brought = held.take(segment), self._brought[segment.stream]
        digest = hash((segment.stream, segment.start, segment.samples.tobytes()))
        if segment.covered_by(brought) and digest not in self._digests:
            parts = [segment]
        if parts:
            self._digests.append(digest)
            for part in parts:
                brought.add(part.span, part.half_period)
        return parts

    def _note(self) -> None:
        self._home.live_log.sync()
        with jobs.writing(self._home.engine) as session:
            jobs.remember(session, self._fact, [self._heard_at, self._places])


def _receive(server: socket.socket) -> bytes:
    server.settimeout(_TICK)
    try:
        data = server.recv(1 << 18)
    except TimeoutError:
        return b""
    if not data:
        raise CallError("the server has closed the connection")
    return data
