"""Reads miniSEED of any length in pieces, with little of it in memory at a time.

Records of the usual kind are read in bulk by a kernel, and all others by `scan_records`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain

from native.mseed import RecordIndex
from protocol.mseed.reading import (
    MOST_MISSES,
    TOO_MANY_MISSES,
    Damage,
    scan_records,
    stream_of_codes,
)
from protocol.segment import Segment, Timing, TimingFlag, exact_rate, join
from protocol.streams import StreamId

_WINDOW = 2**25  # bytes; the more, the longer each stream's runs in a multiplexed file
_LONGEST_RECORD = 10 * 2**20  # that libmseed reads
_BLOCK = 2**20
_PIECE = 2**21  # samples
_PIECE_SEGMENTS = 2**13
_LONGEST_DAMAGE = 100_000_000
_MOST_PROBLEMS = 100_000

_rate = lru_cache(exact_rate)


class MseedReader:
    """`read(n)` gives up to n bytes more, and none at the end."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._base = 0  # where the window begins in the file
        self._damage: list[Damage] = []
        self._gave_up = ""
        self.text_records = 0  # logs and other records without a time series

    @property
    def problems(self) -> list[str]:
        """What has had to be skipped so far."""
        return [*map(str, self._damage), *filter(None, [self._gave_up])]

    def pieces(self) -> Iterator[list[Segment]]:
        """Lists of segments, of a few million samples each."""
        data, is_last = bytearray(), False
        while not self._gave_up and (data or not is_last):
            while not is_last and len(data) < _WINDOW + _LONGEST_RECORD:
                data += (block := self._read(_BLOCK))
                is_last = not block
            stop = len(data) if is_last else _WINDOW
            index, others = RecordIndex(data), defaultdict[StreamId, list[Segment]](list)
            reached = self._scan(data, stop, index, others)
            yield from _in_pieces(chain(_segments(index), *map(join, others.values())))
            del index
            data, self._base = data[reached:], self._base + reached

    def _scan(
        self, data: bytearray, stop: int, index: RecordIndex, others: dict[StreamId, list[Segment]]
    ) -> int:
        """Take the records that begin before `stop`, or fewer if `others` fills up. Returns how far
        they reach."""
        at, decoded = index.scan(0, stop), 0
        while at < stop:
            origin = at
            for item in scan_records(memoryview(data)[origin:], MOST_MISSES):
                start, at = origin + item.offset, origin + item.offset + item.length
                if isinstance(item, Damage):
                    # At the window's end, it may be a record that only the window has cut short.
                    at = max(stop, start) if at == len(data) else at
                    self._note(Damage(self._base + start, at - start, item.cause))
                elif item.segment:
                    others[item.segment.stream].append(item.segment)
                    decoded += len(item.segment)
                else:
                    self.text_records += 1
                if at >= stop or decoded > 4 * _PIECE or self._gave_up:
                    return at
                if (reached := index.scan(at, stop)) > at:
                    at = reached
                    break
            else:
                return stop  # the rest is a volume's headers or padding
        return at

    def _note(self, damage: Damage) -> None:
        if damage.cause == TOO_MANY_MISSES.format(MOST_MISSES):
            self._give_up(damage.offset, damage.cause)
            return
        if self._damage and (last := self._damage[-1]).offset + last.length == damage.offset:
            damage = self._damage.pop()._replace(length=last.length + damage.length)
        if damage.length > _LONGEST_DAMAGE:
            self._give_up(damage.offset, f"no record in {_LONGEST_DAMAGE // 10**6} MB")
        elif len(self._damage) == _MOST_PROBLEMS:
            self._give_up(damage.offset, f"damage in over {_MOST_PROBLEMS:,} places")
        elif damage.length:
            self._damage.append(damage)

    def _give_up(self, offset: int, cause: str) -> None:
        self._gave_up = f"all from offset {offset}: {cause}"


def _segments(index: RecordIndex) -> Iterator[Segment]:
    for (codes, quality, flags), start, rate, samples in index.series(_PIECE):
        timing = Timing(quality, TimingFlag(flags))
        yield Segment(stream_of_codes(codes), start, _rate(rate), samples, timing)


def _in_pieces(segments: Iterable[Segment]) -> Iterator[list[Segment]]:
    piece, size = [], 0
    for segment in segments:
        piece.append(segment)
        size += len(segment)
        if size >= _PIECE // 2 or len(piece) == _PIECE_SEGMENTS:
            yield piece
            piece, size = [], 0
    if piece:
        yield piece
