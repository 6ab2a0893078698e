"""A logger that serves its last hours by SeedLink, to one client at a time."""

import re
import struct
from collections import deque
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import NamedTuple

from hil.digitizers.base import Digitizer, DigitizerSettings
from protocol.mseed import RECORD_LENGTH, write_mseed
from protocol.segment import Segment, Timing, TimingFlag, exact_rate
from protocol.streams import StreamId
from protocol.times import from_datetime

_KEPT = 30_000  # records
_BURST = 32  # records at a time


class _Record(NamedTuple):
    channel: str
    end: int
    data: bytes


class SeedLink(Digitizer):
    channels = ("HHZ", "HHN", "HHE")

    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        super().__init__(settings, now, utc)
        self.packet = min(round(settings.rate), 100)  # which any record has room for
        self.first_sequence = 0xFFFFF0  # of the first record ever; the numbers soon wrap
        self.commands: deque[str] = deque(maxlen=100)
        self._records: deque[_Record] = deque(maxlen=_KEPT)
        self._made = 0
        self.set_dtr(False, now)

    def set_dtr(self, level: bool, now: float) -> None:
        """A client has come or gone."""
        self._input = self._output = b""
        self._selectors: list[str] = []
        self._next: int | None = None
        self._from: int | None = None
        self._streaming = False

    def write(self, data: bytes, now: float) -> None:
        self._due(now)
        *lines, self._input = re.split(rb"[\r\n]", self._input + data)
        for line in filter(bytes.strip, lines):
            self.commands.append(command := line.decode("ascii", "replace").upper())
            try:
                self._output += self._obey(*command.split())
            except (TypeError, ValueError):
                self._output += b"ERROR\r\n"

    def read(self, now: float) -> bytes:
        self._due(now)
        output, self._output = self._output, b""
        if not self._streaming or self._next is None:
            return output
        oldest = self._made - len(self._records)
        first = max(self._next, oldest)
        self._next = min(first + _BURST, self._made)
        for number in range(first, self._next):
            if self._is_wanted(record := self._records[number - oldest]):
                header = b"SL%06X" % ((self.first_sequence + number) % (1 << 24))
                output += self._send(header + record.data)
        return output

    def _encode(self, first: int) -> list[bytes]:
        timing = Timing(100, TimingFlag.CLOCK_LOCKED) if self.settings.gnss else Timing(0)
        rate = exact_rate(self.settings.rate)
        for number, channel in enumerate(self.channels):
            stream = StreamId.parse(f"{self.settings.station}..{channel}")
            counts = self.ground(number, first, self.packet)
            segment = Segment(stream, self._clock(first)[0], rate, counts, timing)
            data = write_mseed(segment)
            for at in range(0, len(data), RECORD_LENGTH):
                self._records.append(_Record(channel, segment.end, data[at : at + RECORD_LENGTH]))
                self._made += 1
        return []

    def _obey(self, verb: str, *words: str) -> bytes:
        if verb == "HELLO":
            return b"SeedLink v3.1 (Seisdial rig)\r\nAn emulated logger\r\n"
        if verb == "INFO":
            return b"SLINFO  " + self._info()
        if verb == "END":
            self._streaming = True
            return b""
        if verb == "STATION" and ".".join(reversed(words)) == self.settings.station:
            self._selectors = []
        elif verb == "SELECT" and words:
            self._selectors.append(words[0].removesuffix(".D"))
        elif verb == "DATA":
            behind = (self.first_sequence + self._made - int(words[0], 16)) % 2**24 if words else 0
            self._next = self._made - (behind if behind <= len(self._records) else 0)
        elif verb == "TIME" and words:
            year, month, day, hour, minute, second = map(int, words[0].split(","))
            self._from = from_datetime(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
            earlier = takewhile(lambda record: not self._is_wanted(record), self._records)
            self._next = self._made - len(self._records) + sum(1 for _ in earlier)
        else:
            raise ValueError(verb)
        return b"OK\r\n"

    def _is_wanted(self, record: _Record) -> bool:
        def matches(selectors: list[str]) -> bool:
            return any(fnmatchcase(record.channel, selector[-3:]) for selector in selectors)

        wanted = [selector for selector in self._selectors if selector[0] != "!"]
        unwanted = [selector for selector in self._selectors if selector[0] == "!"]
        in_time = self._from is None or record.end > self._from
        return in_time and matches(wanted or ["*"]) and not matches(unwanted)

    def _info(self) -> bytes:
        """A miniSEED record of text."""
        text = b'<?xml version="1.0"?><seedlink software="SeedLink v3.1" organization="rig"/>'
        header = b"000000D INFO   INFSL" + struct.pack(
            ">HH6xH7xB4xHH", 2000, 1, len(text), 1, 56, 48
        )
        return (header + struct.pack(">HH4B", 1000, 0, 0, 1, 9, 0) + text).ljust(
            RECORD_LENGTH, b"\0"
        )
