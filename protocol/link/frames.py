"""Frames on the wire: a checksummed body, error-corrected, spelt in a safe alphabet."""

import zlib
from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

from native.fec import Field
from protocol.terminal import FLOW_CONTROL, SEVEN_BITS

LinePath = Literal["8bit", "xonxoff", "7bit"]

FLAG = b"~"
PARITIES = (0, 2, 4, 6, 8, 12, 16, 24, 32)
MAX_FRAME = 4000  # symbols between flags
CHECKSUM = 4

# Without "+" no frame can hold a modem's escape, and without CR none can hold a result code.
# Their twins with the top bit set go too, as some modems ignore that bit.
_MODEM = FLAG + b"+\r\xab\x8d"
_HIGH = bytes(range(128, 256))
_LEFT_OUT: dict[LinePath, bytes] = {
    "8bit": _MODEM,
    "xonxoff": _MODEM + FLOW_CONTROL + b"\x00\x03\x0a\x10\x90\xff",
    "7bit": _MODEM + FLOW_CONTROL + b"\x00\x03\x04\x08\x0a\x10\x1a\x1c\x1d\x7f" + _HIGH,
}


class Alphabet:
    """The bytes a path carries safely, as many as some prime: 251, 241 or 113."""

    def __init__(self, path: LinePath) -> None:
        letters = bytes(byte for byte in range(256) if byte not in _LEFT_OUT[path])
        self.field = Field(len(letters))
        self._to_letters = letters.ljust(256)
        # A byte that is no letter reads as symbol 0: an error like any other.
        self._to_symbols = bytes(max(letters.find(byte), 0) for byte in range(256))
        self._kept_bits = SEVEN_BITS if path == "7bit" else None
        self._flow_control = b"" if path == "8bit" else FLOW_CONTROL

    def capacity(self, length: int, parity: int) -> int:
        """The longest body that fits in `length` symbols."""
        return self.field.capacity(length, parity) - CHECKSUM

    def spell(self, body: bytes, parity: int) -> bytes:
        """The frame that carries `body`, with its closing flag."""
        checked = body + zlib.crc32(body).to_bytes(CHECKSUM)
        return self.field.encode(checked, parity).translate(self._to_letters) + FLAG

    def clean(self, received: bytes) -> bytes:
        """Undo what the path adds: a parity bit, flow control."""
        return received.translate(self._kept_bits, self._flow_control)

    def read(self, letters: bytes, parity: int) -> tuple[bytes, int] | None:
        """The body and the number of corrections, if `letters` is a frame of this parity."""
        decoded = self.field.decode(letters.translate(self._to_symbols), parity)
        if decoded is None:
            return None
        checked, corrected = decoded
        body, checksum = checked[:-CHECKSUM], checked[-CHECKSUM:]
        return (body, corrected) if body and zlib.crc32(body) == int.from_bytes(checksum) else None


@cache
def alphabet(path: LinePath) -> Alphabet:
    return Alphabet(path)


class Frame(NamedTuple):
    body: bytes
    size: int  # on the wire
    corrected: int


class Deframer:
    """Finds the frames in received bytes. Whatever else is there is dropped."""

    def __init__(self, letters: Alphabet) -> None:
        self._letters = letters
        self._open = b""  # since the last flag
        self._failed = b""  # before the last flag, if that was no frame
        self._parities = list(PARITIES)  # most recently seen first

    def feed(self, data: bytes) -> Iterator[Frame]:
        *closed, rest = (self._open + self._letters.clean(data)).split(FLAG)
        self._open = rest[-MAX_FRAME - 1 :]
        for letters in closed:
            frame = self._read(letters)
            if frame is None and self._failed:
                # Noise may have turned a letter into a flag, and split one frame in two.
                frame = self._read(self._failed + FLAG + letters)
            self._failed = b"" if frame else letters
            if frame:
                yield frame

    def _read(self, letters: bytes) -> Frame | None:
        """A frame does not state its parity, since that field could not be guarded by it."""
        if not CHECKSUM < len(letters) <= MAX_FRAME:
            return None
        for parity in self._parities:
            if result := self._letters.read(letters, parity):
                self._parities.remove(parity)
                self._parities.insert(0, parity)
                return Frame(result[0], len(letters) + 1, result[1])
        return None
