"""What SeedLink sends once the commands are done."""

import re
from typing import NamedTuple

from protocol.mseed import RECORD_LENGTH

PORT = 18_000

_HEADER = re.compile(rb"SL(?:([0-9A-Fa-f]{6})|INFO [ *])[0-9 \0]{6}[DRQM]")
_HEADER_LENGTH = 8
_LOOKED_AT = 15  # bytes that the pattern spans
_SEQUENCES = 1 << 24


class Packet(NamedTuple):
    sequence: int
    record: bytes

    def follows(self, other: "Packet") -> bool:
        return self.sequence == (other.sequence + 1) % _SEQUENCES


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
