"""What a Kermit client sees of the station: windows of the buffer as files, and the status."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from protocol.errors import UsageError
from protocol.kermit.sender import Outgoing
from protocol.kermit.server import text_file
from protocol.mseed import write_mseed
from protocol.segment import Segment, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND, format_time, parse_time, whole_second
from station_agent.buffer.buffer import Buffer
from station_agent.responder import holdings

STATUS = "status.txt"
MOST_NAMES = 16  # in one get
_BATCH = 50_000  # samples packed at a time; each batch ends in a record that is part empty
_FORM = "NET.STA.LOC.CHA_START_END.mseed"
_WINDOW = re.compile(r"(.*)_(\d[^_*?]*)_(\d[^_*?]*?)(?:\.MSEED)?")
_HELP = f"""\
This Seisdial station is read-only.
  remote directory [PATTERN]   streams and spans, as names to get
  get {_FORM}
                               any window, in UTC, with times like 20260101T000000;
                               * and ? in the stream id give a file for each stream
  remote space                 the station's status, which is also the file {STATUS}
  remote login USER PASSWORD   if the station asks for it
  finish, bye                  end the call"""


class _Entry(NamedTuple):
    stream: StreamId
    window: Span

    @property
    def name(self) -> str:
        start, end = (re.sub("[-:Z]", "", format_time(time)) for time in self.window)
        return f"{self.stream}_{start}_{end}.mseed"


class BufferShelf:
    """A server's Shelf. Names are only ever matched against streams, and never reach the disk."""

    def __init__(self, buffer: Buffer, status: Callable[[], dict[str, Any]]) -> None:
        self._buffer, self._status = buffer, status

    def files(self, names: str) -> Iterable[Outgoing]:
        words = [word.strip('{}"') for word in names.split()]
        if not 0 < len(words) <= MOST_NAMES:
            raise UsageError(f"give 1 to {MOST_NAMES} names like {_FORM}")
        # Each name is tried at once, so that a wrong one is refused before anything is sent.
        return chain.from_iterable([self._files_named(word) for word in words])

    def directory(self, pattern: str) -> Iterable[str]:
        pattern = pattern.strip('{}" ') or "*"
        rates = {stock.stream: float(stock.rate) for stock in self._buffer.stocks}
        lines = [
            f"{entry.name}  {rates.get(entry.stream, 0):g} Hz  {entry.window.length // SECOND} s"
            for entry in self._listed(*_parse(pattern))
        ]
        if _matches(pattern.upper(), STATUS):
            lines.append(STATUS)
        return lines or ["Nothing matches."]

    def status(self) -> Iterable[str]:
        for name, value in self._status().items():
            words = "; ".join(value) if isinstance(value, list) else value
            yield f"{name}: {'none' if words in (None, '') else words}"

    def help(self) -> Iterable[str]:
        return _HELP.splitlines()

    def _files_named(self, name: str) -> Iterator[Outgoing]:
        if name.lower() == STATUS:
            return iter([text_file(STATUS, self.status())])
        glob, window = _parse(name)
        entries = self._listed(glob, window)
        if window:  # one file for each stream, with any gaps inside it
            entries = [_Entry(stream, window) for stream in sorted({e.stream for e in entries})]
        files = filter(None, map(self._file, entries))
        if first := next(files, None):
            return chain([first], files)
        if window and self._listed(glob, None):
            raise UsageError("the station holds nothing of that window; see remote directory")
        if window:
            raise UsageError("no stream matches; see remote directory")
        raise UsageError(f"no such file; get {_FORM}, or see remote directory")

    def _listed(self, glob: str, window: Span | None) -> list[_Entry]:
        """The spans held, widened to whole seconds."""
        entries = []
        for stream, _, spans, *_ in holdings(self._buffer):
            for start, end in spans.within(window) if window else spans:
                entry = _Entry(stream, Span(whole_second(start), -whole_second(-end)))
                if _matches(glob, str(stream), stream.channel, *([] if window else [entry.name])):
                    entries.append(entry)
        return entries

    def _file(self, entry: _Entry) -> Outgoing | None:
        records = self._records(entry)
        first = next(records, None)
        return Outgoing(entry.name, chain([first], records)) if first else None

    def _records(self, entry: _Entry) -> Iterator[bytes]:
        stock = next(stock for stock in self._buffer.stocks if stock.stream == entry.stream)
        batch: list[Segment] = []
        count = 0
        for fold in sorted(stock.held()):
            for segment in stock.read(fold, SpanSet([entry.window])):
                batch.append(segment.within(entry.window))
                count += len(batch[-1])
                if count >= _BATCH:
                    yield from map(write_mseed, join(batch))
                    batch, count = [], 0
        yield from map(write_mseed, join(batch))


def _parse(name: str) -> tuple[str, Span | None]:
    """A glob in capitals, and the window if the name has one."""
    if "/" in name or "\\" in name:
        raise UsageError(f"there are no paths here; names are like {_FORM}")
    name = name.upper().replace(".--.", "..")  # a common spelling of a blank location
    if not (parts := _WINDOW.fullmatch(name)):
        return name, None
    try:
        window = Span(parse_time(parts[2]), parse_time(parts[3]))
    except UsageError:
        raise UsageError("START and END must be times like 20260101T000000") from None
    if window.length <= 0:
        raise UsageError("END must be after START")
    return parts[1], window


def _matches(glob: str, *names: str) -> bool:
    # Not fnmatchcase, whose cache is large enough for a caller to fill the station's memory.
    pattern = re.compile(fnmatch.translate(glob))
    return any(pattern.match(name.upper()) for name in names)
