"""Lets Kermit and another protocol answer on the same line."""

from collections.abc import Callable

from protocol.errors import CallError
from protocol.terminal import Conversation, is_proven
from protocol.token_bucket import TokenBucket

Begin = Callable[[float], Conversation]
# Each change begins anew, with no failed login counted and no time run out.
_MOST_CHANGES = 20  # a minute
_MOST_UNPROVEN = 2_000_000  # bytes: room for the longest first message


class SharedLine:
    """A Conversation made of two that each keep silent until they are addressed.

    Both hear everything. The one that was last addressed has the line, and the first has it until
    then. On a cable, which has no carrier, a new caller thus takes over from one that just left.
    """

    def __init__(
        self, first: Begin, second: Begin, displaced: Callable[[Conversation], None], now: float
    ) -> None:
        self._begin, self._begin_other = first, second
        self._displaced = displaced
        self.speaker, self._listener = first(now), second(now)
        self._changes = TokenBucket(_MOST_CHANGES, 60)
        self._unproven = 0

    @property
    def proven(self) -> bool:
        return is_proven(self.speaker)

    @property
    def finished(self) -> bool:
        return self.speaker.finished

    def receive(self, data: bytes, now: float) -> None:
        self.speaker.receive(data, now)
        self._listener.receive(data, now)
        self._unproven = 0 if self.proven else self._unproven + len(data)
        if self._unproven > _MOST_UNPROVEN:
            self.abort(CallError(f"the caller sent {self._unproven:,} bytes and was not admitted"))

    def transmit(self, now: float) -> bytes:
        words = self._listener.transmit(now)
        if not words:
            if self._listener.finished:  # tired of waiting
                self._listener = self._begin_other(now)
            return self.speaker.transmit(now)
        if not self._changes.admits(now):
            self.abort(CallError(f"the line changed hands over {_MOST_CHANGES} times in a minute"))
            return b""
        self.speaker.abort(CallError("another caller took the line"))
        self._displaced(self.speaker)
        self._begin, self._begin_other = self._begin_other, self._begin
        self.speaker, self._listener = self._listener, self._begin_other(now)
        return words

    def deadline(self) -> float:
        return self.speaker.deadline()

    def abort(self, reason: Exception) -> None:
        self.speaker.abort(reason)
