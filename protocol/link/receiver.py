"""The receiving half of the link: puts pieces in order and says what has arrived."""

from itertools import islice

from protocol.errors import CallError
from protocol.link.packets import MAX_RANGES, OFFSETS, Ack, Data, Poll, unwrap
from protocol.spans import Span, SpanSet

MAX_MESSAGE = 1 << 20
_MOST_WAITING = 4096  # messages behind a missing byte; a window holds 2,184 of the shortest


class Receiver:
    def __init__(self) -> None:
        self._buffer = bytearray()  # from the start of the first message not yet handed over
        self._base = 0
        self._ends: set[int] = set()
        self._next = 0  # the first byte missing
        self._ahead = SpanSet()  # what has arrived beyond it
        self._unanswered: tuple[int, int | None] | None = None

    @property
    def bytes_arrived(self) -> int:
        return self._next + self._ahead.length

    @property
    def bytes_handed_over(self) -> int:
        return self._base

    def poll(self, poll: Poll) -> None:
        if self._unanswered is None or self._unanswered[0] != poll.serial:
            self._unanswered = poll.serial, None

    def accept(self, data: Data, corrected: int) -> list[bytes]:
        """Take a piece, and return the messages that it completes."""
        self._unanswered = data.serial, corrected
        start = unwrap(data.offset, self._next, OFFSETS)
        end = start + len(data.payload)
        if end <= self._next or start < self._base:
            return []
        if end - self._base > MAX_MESSAGE + OFFSETS:
            raise CallError(f"the peer sent a message of more than {MAX_MESSAGE} bytes")
        self._buffer += bytes(max(end - self._base - len(self._buffer), 0))
        self._buffer[start - self._base : end - self._base] = data.payload
        if data.ends_message:
            self._ends.add(end)
            if len(self._ends) > _MOST_WAITING:
                raise CallError(f"the peer sent more than {_MOST_WAITING} messages out of turn")
        self._ahead.add((start, end))
        if self._next not in self._ahead:
            return []
        joined = next(iter(self._ahead))
        self._ahead.remove(joined)
        self._next = joined.end
        return [self._take(end) for end in sorted(self._ends) if end <= self._next]

    def ack(self) -> Ack | None:
        """The answer to whatever came since the last one."""
        if self._unanswered is None:
            return None
        (serial, corrected), self._unanswered = self._unanswered, None
        ranges = (Span(start - self._next, end - self._next) for start, end in self._ahead)
        return Ack(serial, corrected, self._next, tuple(islice(ranges, MAX_RANGES)))

    def _take(self, end: int) -> bytes:
        message = bytes(self._buffer[: end - self._base])
        del self._buffer[: end - self._base]
        self._ends.remove(end)
        self._base = end
        return message
