"""The last minutes of live WIN as it came, for the samples that are not yet in a record."""

import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from centre_agent.formats.win import LocalClock, WinReader, traces_of
from centre_agent.store.inventory.win_channels import WinChannels
from centre_agent.store.ring import Origin, Ring, entries_of, spans_of
from centre_agent.store.win_files import segment_of
from native.win import Batch, Form
from protocol.errors import FormatError
from protocol.host.files import make_folder, sync_folder
from protocol.segment import Segment, TimingFlag, join
from protocol.spans import SpanSet
from protocol.streams import StreamId
from protocol.times import MICROSECOND

JOURNAL = "journal"  # its folder in the home
_LAP_SECONDS = 15.0  # of each file


def journal_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]*-*.*"))


def scope_of(path: Path) -> str:
    return path.suffix[1:]


class Journal:
    """WIN files in UTC. Each is named for where the ring stood when it was begun, and its scope."""

    def __init__(self, folder: Path, ring: Ring, reach: float) -> None:
        """`reach` is the seconds within which whatever has come is in the ring."""
        self._folder, self._ring, self._reach = folder, ring, reach
        self._open: dict[str, tuple[Path, float]] = {}
        self._closed: list[tuple[Path, float]] = []
        self._unsynced: set[Path] = set()
        self._lock = threading.Lock()
        self._serial = 0
        make_folder(folder)

    def write(self, scope: str, batch: Batch, now: float) -> None:
        """From here on it survives the process."""
        path, began = self._open.get(scope, (None, now))
        if path is None or now - began > _LAP_SECONDS:
            with self._lock:
                self._closed += [(path, now)] if path else []
            self._serial += 1
            path = self._folder / f"{self._ring.bounds().stop}-{self._serial:09}.{scope}"
            self._open[scope] = path, now
        with path.open("ab") as file:
            file.writelines(batch.frame(Form.DISK))
        with self._lock:
            self._unsynced.add(path)

    def sync(self, packed_at: float) -> None:
        """For another thread, as it may take long. At `packed_at`, all was well with the ring."""
        with self._lock:
            paths, self._unsynced = self._unsynced, set()
            spent = [entry for entry in self._closed if packed_at - entry[1] > self._reach]
        for path in paths:
            with suppress(FileNotFoundError), path.open("rb") as file:
                os.fdatasync(file.fileno())
        if paths:
            sync_folder(self._folder)
        if spent:
            self._ring.sync()
        for entry in spent:
            entry[0].unlink(missing_ok=True)
            with self._lock:
                self._closed.remove(entry)

    def clear(self) -> None:
        """Only when all of it is in the ring."""
        self._ring.sync()
        for path in journal_files(self._folder):
            path.unlink()

    def recover(self, channels: WinChannels) -> Iterator[tuple[str, Batch]]:
        """Put into the ring what an earlier run did not. Yields all that it had received."""
        if not (files := journal_files(self._folder)):
            return
        packed = self._packed(min(int(path.name.partition("-")[0]) for path in files))
        numberings = {scope: channels.numbering(scope) for scope in set(map(scope_of, files))}
        lacking: dict[StreamId, list[Segment]] = defaultdict(list)
        for path in files:
            scope = scope_of(path)
            with suppress(FormatError):  # a power cut may leave one empty
                for batch in WinReader(path.read_bytes(), LocalClock(UTC)).batches():
                    yield scope, batch
                    for trace in traces_of(batch):
                        stream = numberings[scope].codes(trace.number).at(trace.rate)
                        lacking[stream] += _unpacked(segment_of(trace, stream), packed[stream])
        runs = (
            run for parts in lacking.values() for run in join(sorted(parts, key=lambda s: s.start))
        )
        self._ring.append(entries_of(runs), Origin.WIN)
        self.clear()

    def _packed(self, number: int) -> dict[StreamId, SpanSet]:
        packed: dict[StreamId, SpanSet] = defaultdict(SpanSet)
        for entries in self._ring.since(number):
            for stream, span in spans_of(entries[entries["origin"] == Origin.WIN]):
                packed[stream].add(span, MICROSECOND)
        return packed


def _unpacked(segment: Segment, packed: SpanSet) -> list[Segment]:
    """As copies, which keep no whole file in memory. A leap second shares the next one's times."""
    is_leap = TimingFlag.LEAP_SECOND in segment.timing.flags
    parts = [segment] if is_leap else segment.not_covered_by(packed)
    return [replace(part, samples=part.samples.copy()) for part in parts]
