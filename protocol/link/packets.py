"""What a frame's body says. See docs/protocol.md for the layout."""

import struct
from enum import IntEnum
from typing import NamedTuple

from protocol.errors import FormatError
from protocol.spans import Span

SERIALS = 256
OFFSETS = 65_536
MAX_RANGES = 8
DATA_HEADER = 4

_FROM_ANSWERER = 0x80  # so that an echo of our own frames is never taken for the peer's
_NOT_HEARD = 255


class Kind(IntEnum):
    HELLO = 1
    WELCOME = 2
    REFUSAL = 3
    DATA = 4
    LAST_DATA = 5
    POLL = 6
    ACK = 7


class Greeting(NamedTuple):
    """Opens a call, before the link runs. The session gives it meaning."""

    kind: Kind
    text: bytes


class Data(NamedTuple):
    """Bytes of the message stream. Sent again, they get a new serial and may be cut anew."""

    serial: int
    offset: int
    payload: bytes
    ends_message: bool


class Poll(NamedTuple):
    """Asks for an Ack, after every frame up to `serial` has arrived or been lost."""

    serial: int


class Ack(NamedTuple):
    serial: int  # of the latest Data or Poll
    corrected: int | None  # symbols repaired in that Data; None after a Poll
    offset: int  # everything before this has arrived
    ranges: tuple[Span, ...]  # and so have these, counted from `offset`


Packet = Greeting | Data | Poll | Ack


def pack(packet: Packet, from_answerer: bool) -> bytes:
    match packet:
        case Greeting(kind, fields):
            pass
        case Data(serial, offset, payload, ends_message):
            kind = Kind.LAST_DATA if ends_message else Kind.DATA
            fields = struct.pack(">BH", serial % SERIALS, offset % OFFSETS) + payload
        case Poll(serial):
            kind, fields = Kind.POLL, bytes([serial % SERIALS])
        case Ack(serial, corrected, offset, ranges):
            kind = Kind.ACK
            repairs = _NOT_HEARD if corrected is None else min(corrected, _NOT_HEARD - 1)
            fields = struct.pack(">BBH", serial, repairs, offset % OFFSETS)
            fields += b"".join(struct.pack(">HH", *span) for span in ranges)
    return bytes([kind | _FROM_ANSWERER * from_answerer]) + fields


def unpack(body: bytes, from_answerer: bool) -> Packet:
    try:
        kind, fields = Kind(body[0] ^ _FROM_ANSWERER * from_answerer), body[1:]
        match kind:
            case Kind.DATA | Kind.LAST_DATA:
                serial, offset = struct.unpack_from(">BH", fields)
                return Data(serial, offset, fields[3:], kind is Kind.LAST_DATA)
            case Kind.POLL:
                return Poll(fields[0])
            case Kind.ACK:
                serial, repairs, offset = struct.unpack_from(">BBH", fields)
                ranges = tuple(map(Span._make, struct.iter_unpack(">HH", fields[4:])))
                return Ack(serial, None if repairs == _NOT_HEARD else repairs, offset, ranges)
        return Greeting(kind, fields)
    except (ValueError, IndexError, struct.error):
        raise FormatError("not a packet from the peer") from None


def unwrap(wrapped: int, near: int, modulus: int) -> int:
    """The number closest to `near` that equals `wrapped` modulo `modulus`."""
    return near + (wrapped - near + modulus // 2) % modulus - modulus // 2
