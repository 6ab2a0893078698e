"""The piece: a chunk as it is stored, with a marker to find it by and a checksum of its own."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from protocol import wire
from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.segment import Segment, join

MARKER = b"SDp1"
PIECE_SIZE = 4000  # also the most that one bad byte can cost
_HEADER = struct.Struct(">4sII")  # marker, length of the body, its CRC-32


class Stretch(NamedTuple):
    """Samples, and which pass over their times they belong to."""

    fold: int
    segment: Segment


class Piece(NamedTuple):
    offset: int
    size: int
    chunk: Chunk


def frame(body: bytes) -> bytes:
    return _HEADER.pack(MARKER, len(body), zlib.crc32(body)) + body


def unframe(data: bytes, offset: int = 0) -> bytes | None:
    """The body framed at `offset`, if it is whole."""
    if len(data) - offset < _HEADER.size:
        return None
    marker, length, checksum = _HEADER.unpack_from(data, offset)
    start = offset + _HEADER.size
    if marker != MARKER or not 0 < length <= len(data) - start:
        return None
    body = data[start : start + length]
    return body if zlib.crc32(body) == checksum else None


def joined(stretches: Iterable[Stretch]) -> list[Stretch]:
    return [
        Stretch(fold, segment)
        for fold, group in groupby(stretches, key=lambda stretch: stretch.fold)
        for segment in join(stretch.segment for stretch in group)
    ]


def cut(stretches: Iterable[Stretch], size: int = PIECE_SIZE) -> Iterator[Chunk]:
    """Compress one stream's samples into chunks of about `size` bytes."""
    for fold, group in groupby(joined(stretches), key=lambda stretch: stretch.fold):
        rest = [stretch.segment for stretch in group]
        while rest:
            chunk, rest = Chunk.encode(rest, size, fold)
            yield chunk


def pack(chunk: Chunk) -> bytes:
    return frame(wire.dump(chunk.to_wire()))


def scan_backwards(data: bytes, station: str) -> Iterator[Chunk]:
    """The chunks of `scan`, from the last, at no cost for those that are not asked for."""
    end = offset = len(data)
    while (offset := data.rfind(MARKER, 0, offset)) >= 0:
        for piece in scan(data[offset:end], station):
            end = offset
            yield piece.chunk


def scan(data: bytes, station: str) -> Iterator[Piece]:
    """Every sound piece in `data`. After damage, the search goes on at the next marker."""
    offset = data.find(MARKER)
    while offset >= 0:
        step = 1
        if (body := unframe(data, offset)) is not None:
            try:
                chunk = Chunk.from_wire(station, wire.load(body))
            except FormatError:
                pass
            else:
                step = _HEADER.size + len(body)
                yield Piece(offset, step, chunk)
        offset = data.find(MARKER, offset + step)
