"""The AT command language of ITU-T V.250, as a modem hears it."""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_LONGEST_LINE = 255

# The settings a modem stores: factory value and highest value.
_SETTINGS = {
    "E": (1, 1),  # echo
    "Q": (0, 1),  # no result codes
    "V": (1, 1),  # result codes as words
    "X": (4, 4),  # which call progress tones are heard
    "&C": (1, 1),  # DCD follows carrier
    "&D": (2, 3),  # what a fall of DTR does
    "S0": (0, 255),  # rings before answering
    "S1": (0, 255),  # rings so far
    "S2": (43, 255),  # escape character; none above 127
    "S3": (13, 127),  # end of line
    "S4": (10, 127),  # line feed
    "S5": (8, 127),  # backspace
    "S6": (2, 255),  # seconds to wait for dial tone, or before dialling blind
    "S7": (50, 255),  # seconds to wait for carrier
    "S8": (2, 255),  # seconds for a comma
    "S10": (14, 255),  # tenths of a second from loss of carrier to hanging up
    "S12": (50, 255),  # fiftieths of a second of guard time
    # Stored to no effect: speaker, flow control, error correction, compression and so on.
    **dict.fromkeys(("B", "L", "M", "N", "P", "T", "W", "Y"), (0, 3)),
    **dict.fromkeys(("&K", "&Q", "&R", "&S", "\\N", "%C"), (0, 9)),
    **dict.fromkeys(("S9", "S11", "S25", "S30", "S36", "S37", "S38", "S46", "S48"), (0, 255)),
}

# V.250 leaves these numbers to the maker. Other speeds give the plain 1.
_CONNECT_CODES = {1200: 5, 2400: 10, 4800: 11, 9600: 12}

_COMMAND = re.compile(
    r"""(?P<dial>D)(?P<digits>.*)
      | (?P<extended>\+[A-Z][^;]*);?
      | S(?P<register>[0-9]+)(?:(?P<query>\?)|=(?P<value>[0-9]*))
      | (?P<basic>[&\\%]?[A-Z])(?P<number>[0-9]*)""",
    re.VERBOSE,
)


class Result(IntEnum):
    OK = 0
    CONNECT = 1
    RING = 2
    NO_CARRIER = 3
    ERROR = 4
    NO_DIALTONE = 6
    BUSY = 7
    NO_ANSWER = 8


class CommandError(ValueError):
    """A command that earns ERROR."""


class Command(NamedTuple):
    name: str  # "D" to dial, "+" for an extended command, "?" to read a register
    value: int = 0
    text: str = ""  # the dial string, the extended command or the register


def parse(line: str) -> Iterator[Command]:
    """The commands after AT, one by one, since those before a mistake still take effect."""
    rest = line.upper().replace(" ", "")
    while rest:
        match = _COMMAND.match(rest)
        if not match:
            raise CommandError(f"{rest} is not a command")
        if match["dial"]:
            yield Command("D", text=match["digits"])
        elif match["extended"]:
            yield Command("+", text=match["extended"])
        elif match["query"]:
            yield Command("?", text=f"S{int(match['register'])}")
        elif match["register"]:
            yield Command(f"S{int(match['register'])}", int(match["value"] or 0))
        else:
            yield Command(match["basic"], int(match["number"] or 0))
        rest = rest[match.end() :]


class Profile(dict[str, int]):
    """A modem's settings by command name: the factory's, changed by `commands`."""

    def __init__(self, commands: str = "") -> None:
        super().__init__({name: default for name, (default, _) in _SETTINGS.items()})
        for command in parse(commands.upper().strip().removeprefix("AT")):
            self.set(command)

    def __missing__(self, name: str) -> int:
        raise CommandError(f"{name} is not a setting of this modem")

    def set(self, command: Command) -> None:
        if command.name not in self:
            raise CommandError(f"{command.text or command.name} is not a setting of this modem")
        if command.value > (highest := _SETTINGS[command.name][1]):
            raise CommandError(f"{command.name} goes up to {highest}, not {command.value}")
        self[command.name] = command.value

    def information(self, text: str) -> bytes:
        newline = bytes((self["S3"], self["S4"]))
        return newline * self["V"] + text.encode() + newline

    def result(self, result: Result, speed: int = 0) -> bytes:
        if self["Q"]:
            return b""
        speed = speed if self["X"] else 0
        if not self["V"]:
            return b"%d%c" % (_CONNECT_CODES.get(speed, result), self["S3"])
        return self.information(result.name.replace("_", " ") + (f" {speed}" if speed else ""))


class LineEditor:
    """Picks command lines out of what the computer sends, and ignores the rest."""

    def __init__(self) -> None:
        self._previous = ""
        self._body: str | None = None  # None until AT has come
        self._last_line = ""

    def abandon(self) -> None:
        """Forget a line that is half typed."""
        self._previous, self._body = "", None

    def feed(self, byte: int, profile: Profile) -> str | None:
        """Take one byte, and return the line it completes, without its AT."""
        byte &= 0x7F  # parity
        if self._body is None:
            pair, self._previous = self._previous + chr(byte), chr(byte)
            if pair in ("AT", "at"):
                self._body = ""
            elif pair in ("A/", "a/"):
                return self._last_line
        elif byte == profile["S3"]:
            line, self._body = self._body, None
            self._last_line = line if len(line) <= _LONGEST_LINE else "(too long)"
            return self._last_line
        elif byte == profile["S5"]:
            self._body = self._body[:-1]
        elif byte >= 0x20 and len(self._body) <= _LONGEST_LINE:
            self._body += chr(byte)
        return None


class EscapeDetector:
    """Watches outgoing data for three escape characters with silence before them."""

    def __init__(self, now: float) -> None:
        self._last_input = now
        self._run = b""

    def guarded(self, data: bytes, now: float, escape: bytes, guard: float) -> bool:
        """Whether `data` completes the sequence, which still needs its silence after."""
        silence, self._last_input = now - self._last_input, now
        if silence >= guard - 1e-9:
            self._run = data
        elif self._run:
            self._run += data
        if not escape.startswith(self._run):
            self._run = b""
        return self._run == escape

    def unguarded(self, data: bytes, escape: bytes) -> int:
        """How many bytes of `data` it takes to complete the sequence; 0 if they do not."""
        seen = self._run + data
        start = seen.find(escape)
        self._run = seen[-2:]
        return 0 if start < 0 else start + len(escape) - (len(seen) - len(data))
