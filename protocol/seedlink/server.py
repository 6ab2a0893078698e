"""The server's side of SeedLink 3 and 4: commands in, replies and wishes out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import NamedTuple

from protocol.errors import CallError, UsageError
from protocol.seedlink.packets import SEQUENCES
from protocol.seedlink.selectors import Selector, selects
from protocol.streams import StreamId
from protocol.times import LIMIT, from_datetime, parse_time

SOFTWARE = "SeedLink v4.0 (Seisdial/1.0)"
CAPABILITIES = ("SLPROTO:4.0", "SLPROTO:3.1", "CAP", "NSWILDCARD", "BATCH", "TIME")
MOST_STATIONS, MOST_SELECTORS = 10_000, 100  # for a connection, and for each of those
_MOST_IN_ALL = 100_000  # selectors
_LONGEST_COMMAND = 255
_MOST_SAID = 4_000_000  # bytes in a connection's life, INFO aside
_OK = b"OK\r\n"


@dataclass
class Wish:
    """What a client wants of the stations that match."""

    stations: str = "*"  # a glob on NET_STA
    selectors: list[Selector] = field(default_factory=list)
    sequence: int | None = None  # where to resume; 0 for the oldest there is
    start: int | None = None
    end: int | None = None

    def covers(self, stream: StreamId) -> bool:
        name = f"{stream.network}_{stream.station}".upper()
        return fnmatchcase(name, self.stations) and selects(self.selectors, stream)


class Info(NamedTuple):
    """A question that only the server's owner can answer."""

    level: str
    stations: str = "*"
    streams: str = "*"


class _RefusalError(Exception):
    def __init__(self, code: str, text: str) -> None:
        self.code, self.text = code, text


class Dialogue:
    def __init__(self, organisation: str) -> None:
        self._greeting = f"{SOFTWARE} :: {' '.join(CAPABILITIES)}\r\n{organisation}\r\n".encode()
        self.version = 3
        self.agent = ""
        self.wishes: list[Wish] = []
        self.is_streaming = self.is_dialup = self.is_over = False
        self._is_batch = self._has_stations = False
        self._input = b""
        self._said = self._selectors = 0
        self.commands = 0

    def receive(self, data: bytes) -> Iterator[bytes | Info]:
        *lines, self._input = re.split(rb"[\r\n]", self._input + data)
        if max(map(len, [*lines, self._input])) > _LONGEST_COMMAND:
            raise CallError(f"a command is longer than {_LONGEST_COMMAND} letters")
        self._said += len(data)
        for line in filter(bytes.strip, lines):
            verb, *words = line.decode("ascii", "replace").upper().split() or [""]
            try:
                reply = self._obey(verb, words)
            except _RefusalError as error:
                reply = self._error(error.code, error.text)
            except NotImplementedError as error:
                reply = self._error("UNSUPPORTED", str(error))
            except (ValueError, TypeError, OverflowError, UsageError):
                reply = self._error("ARGUMENTS", "they cannot be read")
            self.commands += 1
            if isinstance(reply, Info):  # the keep-alive, which has a rate instead
                self._said -= len(line) + 2
            if reply:
                yield reply
        if self._said > _MOST_SAID:
            raise CallError(f"its commands come to more than {_MOST_SAID:,} bytes")

    def _obey(self, verb: str, words: list[str]) -> bytes | Info:
        if verb == "BYE":
            self.is_over = True
        elif verb == "INFO":
            return Info(*(words[:3] or [""]))
        elif self.is_streaming:
            pass  # a reply would be taken for a packet
        elif verb == "HELLO":
            return self._greeting
        elif verb in ("END", "ENDFETCH"):
            if not self.wishes:
                raise _RefusalError("UNEXPECTED", "no station has been named")
            self.is_streaming, self.is_dialup = True, self.is_dialup or verb == "ENDFETCH"
        else:
            was_batch = self._is_batch
            self._set(verb, words)
            return b"" if was_batch or self.is_streaming else _OK
        return b""

    def _set(self, verb: str, words: list[str]) -> None:
        match verb, self.version:
            case "SLPROTO", _:
                if words not in (["4.0"], ["3.1"], ["3.0"]) or self.wishes:
                    raise _RefusalError(
                        "UNEXPECTED" if self.wishes else "UNSUPPORTED",
                        "not that version, or not now",
                    )
                self.version = int(words[0][0])
            case ("USERAGENT", 4) | ("CAPABILITIES", 3):
                self.agent = " ".join(words) if verb == "USERAGENT" else self.agent
            case "BATCH", 3:
                self._is_batch = True
            case "STATION", _:
                self._station(words)
            case "SELECT", _:
                self._select(words)
            case "DATA", 4:
                self._data_v4(words)
            case "DATA" | "FETCH" | "TIME", 3:
                self._action_v3(verb, words)
            case _:
                raise _RefusalError("UNSUPPORTED", "that command is unknown")

    def _station(self, words: list[str]) -> None:
        if len(self.wishes) >= MOST_STATIONS:
            raise _RefusalError("LIMIT", f"at most {MOST_STATIONS} stations")
        if not 1 <= len(words) <= 5 - self.version:
            raise ValueError
        glob = words[0] if self.version == 4 else f"{[*words, '*'][1]}_{words[0]}"
        if not re.fullmatch(r"[\w?*-]+", glob):
            raise ValueError
        self.wishes = self.wishes if self._has_stations else []
        self.wishes.append(Wish(glob))
        self._has_stations = True

    def _wish(self) -> Wish:
        if not self.wishes:
            if self.version == 4:
                raise _RefusalError("UNEXPECTED", "no station has been named")
            self.wishes.append(Wish())
        return self.wishes[-1]

    def _select(self, words: list[str]) -> None:
        wish = self._wish()
        if len(wish.selectors) + len(words) > MOST_SELECTORS:
            raise _RefusalError("LIMIT", f"at most {MOST_SELECTORS} selectors for a station")
        if self._selectors + len(words) > _MOST_IN_ALL:
            raise _RefusalError("LIMIT", f"at most {_MOST_IN_ALL} selectors in all")
        self._selectors += len(words)
        parse = Selector.v4 if self.version == 4 else Selector.v3
        wish.selectors = [*wish.selectors, *map(parse, words)] if words else []

    def _data_v4(self, words: list[str]) -> None:
        wish, (sequence, *times) = self._wish(), words or [""]
        number = 0 if sequence == "ALL" else int(sequence) if sequence else None
        self._ask(wish, number, [parse_time(time) for time in times])

    def _action_v3(self, verb: str, words: list[str]) -> None:
        wish, number = self._wish(), None
        if verb != "TIME" and words:
            # Some clients write 0x1b, and some count beyond 24 bits.
            number, words = int(words[0], 16) % SEQUENCES, words[1:2]
        elif verb == "TIME" and not words:
            raise ValueError
        self._ask(wish, number, list(map(_time_v3, words)))
        self.is_dialup |= verb == "FETCH"
        self.is_streaming = not self._has_stations

    def _ask(self, wish: Wish, sequence: int | None, times: list[int]) -> None:
        if len(times) > 2 or sorted(times) != times or (sequence or 0) < 0:
            raise ValueError
        wish.sequence, (wish.start, wish.end) = sequence, [*times, None, None][:2]

    def _error(self, code: str, text: str) -> bytes:
        if self._is_batch:
            return b""
        return f"ERROR {code} {text}\r\n".encode() if self.version == 4 else b"ERROR\r\n"


def _time_v3(text: str) -> int:
    minute, _, second = text.rpartition(",")
    moment = datetime.strptime(minute, "%Y,%m,%d,%H,%M")
    return min(max(from_datetime(moment + timedelta(seconds=float(second))), -LIMIT), LIMIT)
