"""Live samples for the trigger, read from where they are kept anyway. So it can never hold up
recording, and catches up if it has been busy."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC
from pathlib import Path

import numpy as np

from centre_agent.detect.channels import Channels
from centre_agent.dialup.directory import Directory
from centre_agent.formats.win import LocalClock, WinReader
from centre_agent.home import Home
from centre_agent.relay import channels as relayed
from centre_agent.relay.journal import JOURNAL, journal_files, scope_of
from centre_agent.store.ring import Origin, is_whole
from native.trigger import Pieces
from native.win import Batch
from protocol.errors import FormatError
from protocol.mseed import read_mseed
from protocol.times import SECOND

_MOST_RECORDS = 20_000
_SECOND_HEADER = 10  # bytes: its size, and its time


class JournalTap:
    """WIN seconds as they come: in the ring they would wait for their records to fill."""

    def __init__(self, home: Home, channels: Channels) -> None:
        self._home, self._channels = home, channels
        self._read: dict[Path, int] = {}
        self._edition = ""
        self._scopes: dict[str, tuple[relayed.Channels, list[int]]] = {}

    def refresh(self) -> None:
        if (edition := self._home.win_channels.edition()) != self._edition:
            self._edition, self._scopes = edition, {}

    def take(self) -> Iterator[Pieces]:
        paths = journal_files(self._home.path / JOURNAL)
        self._read = {path: self._read.get(path, 0) for path in paths}
        for path in paths:
            with suppress(FileNotFoundError, FormatError), path.open("rb") as file:
                file.seek(self._read[path])
                if data := _whole_seconds(file.read()):
                    self._read[path] += len(data)
                    for batch in WinReader(data, LocalClock(UTC)).batches():
                        yield self._pieces(scope_of(path), batch)

    def _pieces(self, scope: str, batch: Batch) -> Pieces:
        if scope not in self._scopes:
            numbering = self._home.win_channels.numbering(scope)
            self._scopes[scope] = relayed.Channels({scope: numbering}), []
        named, numbers = self._scopes[scope]
        batch = named.name(scope, batch)
        numbers += [self._channels.number(c.stream, c.rate) for c in named.known[len(numbers) :]]
        ours = np.array(numbers, np.int32)[batch.blocks["channel"]]
        batch, ours = batch.where(ours >= 0), ours[ours >= 0]
        return Pieces.of(
            ours, batch.blocks["second"] * SECOND, batch.blocks["rate"], batch.decode()
        )


class RingTap:
    """Records from SeedLink, and from the stations that stream."""

    def __init__(self, home: Home, channels: Channels) -> None:
        self._home, self._channels = home, channels
        self._position = home.ring.bounds().stop
        self._streaming: set[str] = set()

    def refresh(self) -> None:
        self._streaming = Directory(self._home).live()

    def take(self) -> Iterator[Pieces]:
        first, entries = self._home.ring.read(self._position, _MOST_RECORDS)
        self._position = first + len(entries)
        entries = entries[entries["origin"] != Origin.WIN]
        for origin in (Origin.SEEDLINK, Origin.CALL):
            chosen = entries[is_whole(entries) & (entries["origin"] == origin)]
            if data := chosen["record"].tobytes():
                yield self._channels.pieces(
                    segment
                    for segment in read_mseed(data).segments
                    if origin is Origin.SEEDLINK or segment.stream.station_code in self._streaming
                )


def _whole_seconds(data: bytes) -> bytes:
    """The last may still be being written."""
    at = 0
    while _SECOND_HEADER <= (size := int.from_bytes(data[at : at + 4])) <= len(data) - at:
        at += size
    return data[:at]
