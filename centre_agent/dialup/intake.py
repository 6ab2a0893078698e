"""What becomes of the files that a logger has sent, and which windows they settle."""

import json
import logging
import re
from collections.abc import Iterable
from contextlib import suppress

from centre_agent.home import Home
from centre_agent.store.archive import Added
from centre_agent.store.aside import keep_aside
from centre_agent.store.importing import import_data
from protocol.errors import FormatError
from protocol.host.files import locked, make_folder, write_atomically
from protocol.kermit.receiver import Incoming
from protocol.messages import Fetch
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

log = logging.getLogger(__name__)

_MOST_ANSWERS = 1000  # remembered for each logger


class Intake:
    def __init__(self, home: Home, station: str) -> None:
        self._home, self._station = home, station
        self._folder = home.shared / "loggers" / station
        self._answers_file = self._folder / "answers.json"
        self._touched: set[StreamId] = set()
        self.added = Added()
        self.rejections: list[str] = []

    def take(self, file: Incoming) -> None:
        """Import a complete file. If that fails in whole or in part, keep the file."""
        data, known = bytes(file.data), set(self._touched)
        if not data:
            return
        try:
            if file.text:
                raise FormatError("it was sent as text, which alters bytes; have it sent as binary")
            result = import_data(data, self._home.archive, self._home.inventory, publish=True)
            self.added += result.added
            self._touched |= result.streams
            if problems := result.problems:
                raise FormatError(f"only the sound records were taken; skipped {problems[0]}")
        except FormatError as error:
            self._set_aside(file.name, data, str(error))
        for code in {stream.station_code for stream in self._touched - known}:
            if code != self._station:
                log.warning("%s sent samples of %s, archived under that code", self._station, code)

    def remember(self, fetch: Fetch) -> None:
        """Note which streams were the logger's whole answer to `fetch`."""
        if self._touched and not self.rejections:
            answer = [fetch.channels, *fetch.window, sorted(map(str, self._touched))]
            make_folder(self._folder)
            with locked(self._folder):
                answers = [*self._answers(), answer][-_MOST_ANSWERS:]
                write_atomically(self._answers_file, json.dumps(answers).encode())

    def holds(self, fetch: Fetch) -> bool:
        """Whether a call could bring nothing new. A logger cannot be asked what it has."""
        return any(
            streams and all(self._covers(stream, fetch.window) for stream in streams)
            for streams in self._meanings(fetch)
        )

    def _meanings(self, fetch: Fetch) -> Iterable[list[StreamId]]:
        """Each set of streams that the channels are known to stand for."""
        if not re.search(r"[*?[]", fetch.channels):
            held = self._home.archive.streams(f"{self._station}.*")
            if all(any(s.matches_channel(n) for s in held) for n in fetch.channels.split(",")):
                yield [stream for stream in held if stream.matches_channel(fetch.channels)]
        for channels, start, end, names in self._answers():
            within = start <= fetch.window.start and fetch.window.end <= end
            if within and channels in (fetch.channels, "*"):
                yield [s for s in map(StreamId.parse, names) if s.matches_channel(fetch.channels)]

    def _answers(self) -> list[tuple[str, int, int, list[str]]]:
        with suppress(FileNotFoundError, ValueError, TypeError):  # losing them costs only a call
            rows = json.loads(self._answers_file.read_bytes())
            return [(channels, int(a), int(b), names) for channels, a, b, names in rows]
        return []

    def _covers(self, stream: StreamId, window: Span) -> bool:
        archive = self._home.archive
        held = archive.coverage(stream, window, counts_only=True)
        if len(held) != 1 or held.extent.end < window.end - MICROSECOND:
            return False
        # A window seldom begins on a sample: the first may lie up to a period inside it.
        start = held.extent.start
        return start <= window.start or any(
            start - window.start < 2 * segment.half_period
            for segment in archive.read(stream, Span(start, start + SECOND))
        )

    def _set_aside(self, name: str, data: bytes, reason: str) -> None:
        path = keep_aside(self._folder / "rejected", name, data, reason)
        self.rejections.append(f"a file was not imported: {reason}; it is kept as {path}")
