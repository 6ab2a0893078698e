"""Kermit packets on the wire: mark, length, number, kind, data field, block check, CR."""

import binascii
import re
from collections.abc import Iterator
from typing import NamedTuple

from protocol.terminal import FLOW_CONTROL, SEVEN_BITS

MARK, CR = b"\x01", b"\r"
NUMBERS = 64
MAX_SHORT = 94  # characters after the length field
MAX_LONG = 95 * 95 - 1  # characters after an extended header

OPENERS = "ISRGCKHJOVW"
"""The kinds that begin a transaction. They come as number 0, with block check 1."""

_EVEN = bytes(byte | byte.bit_count() % 2 << 7 for byte in SEVEN_BITS)
_PARITIES = (_EVEN, bytes(byte ^ 0x80 for byte in _EVEN), bytes(b | 0x80 for b in SEVEN_BITS))
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_LONGEST_LINE = MAX_LONG + 8


class Packet(NamedTuple):
    kind: str
    number: int
    field: bytes = b""  # still prefixed


class Damaged(NamedTuple):
    """Something that began like a packet. Its kind and number are only hints."""

    kind: str
    number: int | None


def to_chars(*numbers: int) -> bytes:
    return bytes(number + 32 for number in numbers)


def counted(data: bytes, tag_size: int = 0) -> Iterator[tuple[bytes, bytes]]:
    """The items of a command or of attributes: each a tag, a length, and so many characters."""
    position = 0
    while (start := position + tag_size + 1) <= len(data):
        end = start + max(data[start - 1] - 32, 0)
        yield data[position : start - 1], data[start:end]
        position = end


def block_check(data: bytes, check: int) -> bytes:
    """A 6-bit sum, a 12-bit sum, or CRC-16/KERMIT, in `check` characters."""
    if check == 3:
        # The standard library's CRC has the same polynomial, with the bits in the other order.
        mirrored = binascii.crc_hqx(data.translate(_MIRRORED), 0)
        crc = int.from_bytes(mirrored.to_bytes(2).translate(_MIRRORED), "little")
        return to_chars(crc >> 12, crc >> 6 & 63, crc & 63)
    total = sum(data)
    if check == 2:
        return to_chars(total >> 6 & 63, total & 63)
    return to_chars((total + (total >> 6 & 3)) & 63)


def pack(packet: Packet, check: int, longest_short: int = MAX_SHORT) -> bytes:
    """From the mark to the block check. Beyond `longest_short`, the header is extended."""
    label = to_chars(packet.number) + packet.kind.encode()
    length = len(packet.field) + check
    if length + 2 <= longest_short:
        header = to_chars(length + 2) + label
    else:
        header = to_chars(0) + label + to_chars(*divmod(length, 95))
        header += block_check(header, 1)
    body = header + packet.field
    return MARK + body + block_check(body, check)


def unpack(body: bytes, check: int) -> Packet | Damaged:
    """Read what lies between a mark and a CR."""
    if len(body) < 4 or not 0 <= body[1] - 32 < NUMBERS:
        return Damaged(body[2:3].decode("latin-1"), None)
    number, kind = body[1] - 32, chr(body[2])
    if body[0] != 32:
        start, length = 3, body[0] - 32 - 2
    elif len(body) > 6 and block_check(body[:5], 1) == body[5:6]:
        start, length = 6, 95 * (body[3] - 32) + body[4] - 32
    else:
        return Damaged(kind, None)
    if start + length == len(body) and "A" <= kind <= "Z":
        for size in _possible_checks(kind, number, length, check):
            if 1 <= size <= min(length, 3) and block_check(body[:-size], size) == body[-size:]:
                return Packet(kind, number, body[start:-size])
    return Damaged(kind, number)


def _possible_checks(kind: str, number: int, length: int, agreed: int) -> tuple[int, ...]:
    """The ends change checks at different moments, and some kinds may fall in between."""
    if kind in OPENERS and number == 0:
        return (1,)
    if kind == "N":
        return (length,)  # a NAK has no field, so all of it is the check
    return (agreed, 1) if kind == "E" else (agreed,)


class Reader:
    """Finds packets in received bytes, and senses the parity of those that open a transaction.

    A packet counts only with its CR. Seisdial's own frames hold none, so none can pass for one.
    """

    def __init__(self, *, seven_bit: bool = False, flow_control: bool = False) -> None:
        self.check = 1
        self.parity: bytes | None = None  # a table that gives each byte the peer's parity bit
        self.binary = False  # fields may hold a bare mark or CR with the top bit set
        self._seven_bit = seven_bit
        self._dropped = FLOW_CONTROL if flow_control else b""
        self._line: bytes | None = None  # from the last mark

    @property
    def seven_bit(self) -> bool:
        return self._seven_bit or self.parity is not None

    def feed(self, data: bytes) -> Iterator[Packet | Damaged]:
        """Lazy, since one packet may change how the next is to be read."""
        data, position = data.translate(None, self._dropped), 0
        while True:
            edges = rb"[\x01\r]" if self.binary else rb"[\x01\r\x81\x8d]"
            edge = re.compile(edges).search(data, position)
            if self._line is not None:
                self._line += data[position : edge.start() if edge else None]
                if len(self._line) > _LONGEST_LINE:
                    self._line = None
            if edge is None:
                return
            position = edge.end()
            is_mark = edge[0].translate(SEVEN_BITS) == MARK
            line, self._line = self._line, edge[0] if is_mark else None
            if line and not is_mark:
                yield self._read(line)

    def _read(self, line: bytes) -> Packet | Damaged:
        stripped = line.translate(SEVEN_BITS)
        if line[2:4] and stripped[2] == 32 and stripped[3:4].decode() in OPENERS:
            fits = (table for table in _PARITIES if stripped != line == line.translate(table))
            parity = next(fits, None)
            packet = unpack((stripped if parity or self._seven_bit else line)[1:], 1)
            if isinstance(packet, Packet):
                self.parity = parity
            return packet
        return unpack((stripped if self.seven_bit else line)[1:], self.check)
