"""What SeedLink sends once the commands are done."""

import re
import struct
from typing import NamedTuple

from protocol.errors import CallError
from protocol.mseed import RECORD_LENGTH
from protocol.times import to_datetime

PORT = 18_000

_HEADER = re.compile(rb"SL(?:([0-9A-Fa-f]{6})|INFO [ *])[0-9 \0]{6}[DRQM]")
_HEADER_LENGTH = 8
_LOOKED_AT = 15  # bytes that the pattern spans
SEQUENCES = 1 << 24  # in version 3
_V4 = struct.Struct("<2sccIQB")
_LONGEST_V4 = 1 << 24


class Packet(NamedTuple):
    sequence: int
    record: bytes

    def follows(self, other: "Packet") -> bool:
        return self.sequence == (other.sequence + 1) % SEQUENCES


def split_packets(data: bytes) -> tuple[list[Packet], int, bytes]:
    """The data packets, how many bytes were part of no packet, and what is left unfinished."""
    packets: list[Packet] = []
    garbage = at = 0
    while header := _HEADER.search(data, at):
        garbage, at = garbage + header.start() - at, header.start()
        end = at + _HEADER_LENGTH + RECORD_LENGTH
        if inner := _HEADER.search(data, header.end(), end + _LOOKED_AT - 1):  # it was cut short
            garbage, at = garbage + inner.start() - at, inner.start()
            continue
        if end > len(data):
            return packets, garbage, data[at:]
        if header[1]:
            packets.append(Packet(int(header[1], 16), data[at + _HEADER_LENGTH : end]))
        at = end
    keep = max(at, len(data) - _LOOKED_AT + 1)
    return packets, garbage + keep - at, data[keep:]


def split_packets_v4(data: bytes) -> tuple[list[Packet], int, bytes]:
    """Likewise. Version 4 states each length, so anything else means that the stream is lost."""
    packets, at = [], 0
    while len(data) - at >= _V4.size:
        mark, kind, _, length, sequence, name_length = _V4.unpack_from(data, at)
        if mark != b"SE" or length > _LONGEST_V4:
            raise CallError("the SeedLink server has sent something that is no packet")
        if (end := at + _V4.size + name_length + length) > len(data):
            break
        if kind in b"23":
            packets.append(Packet(sequence, data[end - length : end]))
        at = end
    return packets, 0, data[at:]


def packet_v3(sequence: int, record: bytes) -> bytes:
    return b"SL%06X%s" % (sequence % SEQUENCES, record)


def packet_v4(sequence: int, payload: bytes, station: bytes = b"", kind: bytes = b"2D") -> bytes:
    return (
        _V4.pack(b"SE", kind[:1], kind[1:], len(payload), sequence, len(station))
        + station
        + payload
    )


def info_packets_v3(text: bytes, time: int, *, is_error: bool = False) -> bytes:
    """XML as the text of miniSEED log records."""
    moment, room, packets = to_datetime(time), RECORD_LENGTH - 64, bytearray()
    stamp = moment.year, moment.timetuple().tm_yday, moment.hour, moment.minute, moment.second
    for at in range(0, len(text), room):
        part = text[at : at + room]
        header = b"000000D INFO   %sSL" % (b"ERR" if is_error else b"INF")
        header += struct.pack(">HH3B3xH7xB4xHH", *stamp, len(part), 1, 64, 48)
        header += struct.pack(">HH4B", 1000, 0, 0, 1, 9, 0)
        packets += b"SLINFO *" if at + room < len(text) else b"SLINFO  "
        packets += header.ljust(64, b"\0") + part.ljust(room, b"\0")
    return bytes(packets)
