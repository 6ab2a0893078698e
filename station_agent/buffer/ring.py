"""One stream's ring: numbered files of pieces, and a tail in memory that is not yet in them."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.host.files import append_durably, make_folder, settle
from protocol.segment import Segment, coverage, half_period
from protocol.spans import SpanSet
from protocol.streams import StreamId
from station_agent.buffer import index, pieces, ringfile, sizing
from station_agent.buffer.history import History, in_any_fold, united, without
from station_agent.buffer.limit import Limit
from station_agent.buffer.pieces import Stretch
from station_agent.buffer.ringfile import Folds, Newest, RingFile

log = logging.getLogger(__name__)

_MOST_UNINDEXED = 100  # appends, which a start after a crash has to read
_BEYOND_CHANCE = 16  # samples


class Ring:
    """One thread writes, and any may read. Neither holds the lock while it uses the disk."""

    def __init__(
        self, folder: Path, stream: StreamId, limit: Limit, journalled: Sequence[Chunk] = ()
    ) -> None:
        self.stream, self.limit, self._folder = stream, limit, folder
        self._lock = threading.RLock()
        self._files: list[RingFile] = []
        self._tail: list[Stretch] = []
        self._journalled = 0  # how many of the tail's stretches
        self._indexed, gone = index.load(folder)  # the files, as the index lists them
        self._history = History(gone)
        self._unindexed = 0  # appends
        self._unsettled: RingFile | None = None  # what an earlier run may have left unsynced
        self._next_number = 1
        self.damaged = SpanSet()  # found since the ring was opened
        self._open(journalled)
        self._replay(journalled)

    @property
    def newest(self) -> Newest | None:
        with self._lock:
            for fold, segment in self._tail[-1:]:
                return Newest(fold, segment.end, segment.rate)
            return next((file.newest for file in reversed(self._files) if file.newest), None)

    @property
    def rate(self) -> Fraction:
        return newest.rate if (newest := self.newest) else Fraction(1)

    @property
    def size(self) -> int:
        return sum(file.size for file in self._files)

    @property
    def spare_files(self) -> int:
        """How many files could be dropped without touching the newest."""
        return max(len(self._files) - 1, 0)

    @property
    def unwritten(self) -> int:
        """Samples in the tail."""
        return sum(len(segment) for _, segment in self._tail)

    def held(self) -> Folds:
        with self._lock:
            return self._history.held()

    def coverage(self) -> SpanSet:
        """The times held, in any fold."""
        return in_any_fold(self.held())

    def gone(self) -> SpanSet:
        with self._lock:
            return in_any_fold(self._history.gone)

    def repeated(self) -> SpanSet:
        """The times that have been recorded more than once."""
        with self._lock:
            return self._history.taken(1).copy()

    def add(self, segment: Segment) -> int:
        """Returns how many of the samples were new."""
        return sum(map(len, self.admit(segment)))

    def admit(self, segment: Segment) -> list[Segment]:
        """Keep the samples that are new, each in the first fold where its time is free."""
        if not segment.covered_by(self._history.taken(0)):
            self._keep(0, segment)
            return [segment]
        new = [segment]
        if not self._goes_on(segment):
            span = SpanSet([segment.span])
            new = segment.not_repeating(
                kept for fold in self.held() for kept in self.read(fold, span)
            )
        for stretch in self._history.placed(new):
            self._keep(*stretch)
        return new

    def restore(self, fold: int, segment: Segment) -> int:
        """Keep the samples whose times are free in `fold`."""
        parts = segment.not_covered_by(self._history.taken(fold))
        for part in parts:
            self._keep(fold, part)
        return sum(map(len, parts))

    def read(self, fold: int, wanted: SpanSet) -> Iterator[Segment]:
        """The stored segments that touch `wanted`, uncut, in the order they were written."""
        with self._lock:
            files, tail = list(self._files), list(self._tail)
            wanted = wanted - self._history.gone.get(fold, SpanSet())
        extent = wanted.extent if wanted else (0, 0)
        for file in files:
            spans = file.folds.get(fold)
            if spans and spans.overlapping(extent) and (expected := spans & wanted):
                yield from self._read_file(file, fold, expected)
        for stretch in tail:
            if stretch.fold == fold and wanted.overlapping(stretch.segment.span):
                yield stretch.segment

    def latest(self, duration: int) -> list[Segment]:
        """At least `duration` of the samples taken last, in that order, whatever their times."""
        found: list[Segment] = []
        for segment in self._backwards():
            found.append(segment)
            duration -= segment.span.length
            if duration <= 0:
                break
        return found[::-1]

    def tail(self) -> list[Stretch]:
        return list(self._tail)

    def unjournalled(self) -> list[Stretch]:
        with self._lock:
            self._tail[self._journalled :] = pieces.joined(self._tail[self._journalled :])
            return self._tail[self._journalled :]

    def mark_journalled(self) -> None:
        self._journalled = len(self._tail)

    def flush(self, journalled_only: bool = False) -> None:
        """Move the tail into the files, durably, and let the oldest go."""
        self._settle()
        usable = [file for file in self._files[-1:] if file.number == self._next_number - 1]
        file = usable[0] if usable else RingFile(self._next_number)
        data = bytearray()
        stretches = self._tail[: self._journalled] if journalled_only else self._tail
        piece_size = min(pieces.PIECE_SIZE, sizing.file_size(self.limit) // 2)
        for chunk in pieces.cut(stretches, piece_size):
            piece = pieces.pack(chunk)
            if sizing.is_full(file, len(piece), self.limit):
                self._append(file, data)
                file, data = RingFile(self._next_number), bytearray()
            file = file.extended([chunk], len(piece))
            data += piece
        self._append(file, data)

    def trim(self) -> None:
        if surplus := sizing.surplus(self._files, self.limit):
            self.drop_oldest(surplus)
        closed = self._files[:-1]
        if closed != self._indexed[: len(closed)] or self._unindexed >= _MOST_UNINDEXED:
            self.save_index()

    def drop_oldest(self, count: int = 1) -> int:
        """Drop that many files, and return the bytes freed."""
        with self._lock:
            dropped, self._files = self._files[:count], self._files[count:]
            for file in dropped:
                for fold, spans in file.folds.items():
                    self._forget(fold, spans)
        with suppress(OSError):  # on a full disk, the room matters more
            self.save_index()  # first, so that a crash cannot forget that these times were taken
        for file in dropped:
            (self._folder / file.name).unlink(missing_ok=True)
        return sum(file.size for file in dropped)

    def shed(self) -> int:
        """Give up the older half of the tail, for a disk that takes nothing. Returns how many."""
        with self._lock:
            shed = rest = self.unwritten // 2
            while rest:
                fold, segment = self._tail.pop(0)
                if len(segment) > rest:
                    kept = segment.slice(rest)
                    self._tail.insert(0, Stretch(fold, replace(kept, samples=kept.samples.copy())))
                self._forget(fold, SpanSet([segment.slice(0, rest).span]))
                rest -= min(len(segment), rest)
            self._journalled = 0
        return shed

    def save_index(self) -> None:
        self._settle()
        with self._lock:
            files, gone = list(self._files), dict(self._history.gone)
        if self._folder.is_dir():
            index.save(self._folder, files, gone)
            self._indexed, self._unindexed = files, 0

    def _keep(self, fold: int, segment: Segment) -> None:
        if len(segment):
            with self._lock:
                self._tail.append(Stretch(fold, segment))
                self._history.record(fold, segment)

    def _backwards(self) -> Iterator[Segment]:
        yield from (segment for _, segment in reversed(self._tail))
        for file in reversed(self._files):
            with suppress(OSError, FormatError):
                data = (self._folder / file.name).read_bytes()[: file.size]
                for chunk in pieces.scan_backwards(data, self.stream.station_code):
                    yield from reversed(chunk.decode())

    def _open(self, journalled: Sequence[Chunk]) -> None:
        known = {file.number: file for file in self._indexed}
        paths = {int(path.stem): path for path in self._folder.glob("[0-9]" * 8 + ringfile.SUFFIX)}
        last = max([0, *known, *paths])
        self._next_number = last + 1
        for number, path in sorted(paths.items()):
            spare = journalled if number == last else ()
            if file := self._summary(path, known.get(number), spare):
                self._files.append(file)

        slack = half_period(self.rate)
        present = united((file.folds for file in self._files), slack)
        unchanged = set(map(id, self._files))
        for file in self._indexed:
            if id(file) not in unchanged:
                self._lose(file, without(file.folds, present))
        self._history.begin_with(present, slack)

    def _summary(
        self, path: Path, known: RingFile | None, journalled: Sequence[Chunk]
    ) -> RingFile | None:
        try:
            size = path.stat().st_size
            if known and known.size == size:
                return known
            if not known or known.size > size:
                known = RingFile(int(path.stem))
            spare = RingFile(0).extended(journalled, 0).folds
            file, unreadable = ringfile.summarise(path, self.stream.station_code, known, spare)
        except OSError as error:
            if not isinstance(error, FileNotFoundError):  # else a running agent just dropped it
                log.warning("%s is skipped: %s", path, error.strerror)
            return None
        if unreadable:
            log.warning("%s: %d bytes are torn or damaged, and are skipped", path, unreadable)
        self._unsettled, self._unindexed = file, _MOST_UNINDEXED
        return file

    def _replay(self, journalled: Sequence[Chunk]) -> None:
        for chunk in journalled:
            if not self._history.has(chunk):
                with suppress(FormatError):
                    for segment in chunk.decode():
                        self.restore(chunk.fold or 0, segment)
        self.mark_journalled()

    def _settle(self) -> None:
        """The journal may let go of samples only once the files that hold them are synced."""
        if file := self._unsettled:
            with suppress(FileNotFoundError):
                settle(self._folder / file.name, file.size)
            self._unsettled = None

    def _read_file(self, file: RingFile, fold: int, expected: SpanSet) -> Iterator[Segment]:
        found = SpanSet()
        path = self._folder / file.name
        with suppress(OSError):
            for chunk in ringfile.read(path, file.size, self.stream.station_code, fold, expected):
                with suppress(FormatError):
                    segments = chunk.decode()
                    found |= coverage(segments)
                    yield from segments
        if self._files and file.number >= self._files[0].number:  # else it was overwritten
            self._lose(file, {fold: expected - found})

    def _lose(self, file: RingFile, folds: Folds) -> None:
        """Note that `file` turns out not to hold these times."""
        slack = half_period(file.newest.rate) if file.newest else 0
        for fold, spans in folds.items():
            for span in (span for span in spans if span.length > slack):
                log.warning(
                    "%s: %s is damaged or missing, and lacks %s", self.stream, file.name, span
                )
                with self._lock:
                    self.damaged.add(span)
                    self._history.lose(fold, span)

    def _forget(self, fold: int, spans: SpanSet) -> None:
        self._history.forget(fold, spans, half_period(self.rate))

    def _goes_on(self, segment: Segment) -> bool:
        """After a step back, a few samples that match the first pass do so by chance."""
        newest = self.newest
        if not (newest and newest.fold) or len(segment) >= _BEYOND_CHANCE:
            return False
        return abs(segment.start - newest.end) <= segment.half_period

    def _append(self, file: RingFile, data: bytearray) -> None:
        """Write the last bytes of `file`, which leave the tail in the same step."""
        if not data:
            return
        make_folder(self._folder)
        try:
            append_durably(self._folder / file.name, bytes(data))
        except OSError:
            # Leave this file alone from now on: the fault may be its own.
            self._next_number = max(self._next_number, file.number) + 1
            raise
        with self._lock:
            self._files = [kept for kept in self._files if kept.number != file.number] + [file]
            self._next_number = max(self._next_number, file.number + 1)
            self._tail = [
                Stretch(fold, part)
                for fold, segment in self._tail
                for part in segment.not_covered_by(file.folds.get(fold, SpanSet()))
            ]
            self._journalled = 0
        self._unindexed += 1
        self.trim()
