"""GCF's serial transport: numbered frames, and the replies that have missed ones sent again."""

from protocol.times import SECOND
from station_agent.sources.framing import Frame, Framer
from station_agent.sources.gcf_block import HEADER
from station_agent.sources.source import Tally
from station_agent.timing.host import Instant

_ACK, _NACK = 1, 2
_MOST_NACKS = 6  # for one block
_PATIENCE = 5 * SECOND


def _measure(head: bytes) -> int:
    length = int.from_bytes(head[2:4])
    return length + 6 if HEADER <= length <= 1024 else 0


def _check(frame: bytes) -> bool:
    return sum(frame[:-2]) & 0xFFFF == int.from_bytes(frame[-2:])


class Transport:
    """Gives the blocks in order. Those behind a missing one wait while it is asked for, but no
    longer than it takes to see that the digitizer cannot, or cannot hear."""

    def __init__(self, tally: Tally) -> None:
        self._framer = Framer(b"G", 4, _measure, _check, tally)
        self._expected: int | None = None
        self._early: dict[int, bytes] = {}  # in the order they came
        self._passed: dict[int, bytes] = {}  # the header that each number last had
        self._nacks = self._asked_at = 0
        self._blocks: list[bytes] = []
        self._replies = bytearray()

    def receive(self, data: bytes, now: Instant) -> list[bytes]:
        for frame in self._framer.feed(data, now):
            self._handle(frame, now.monotonic)
        if self._early and now.monotonic - self._asked_at > _PATIENCE:
            self._give_up()
        blocks, self._blocks = self._blocks, []
        return blocks

    def finish(self, now: Instant) -> list[bytes]:
        """The line has gone. The number that is due stays due, to be asked for when it is back."""
        for frame in self._framer.finish():
            self._handle(frame, now.monotonic)
        self._give_up()
        self._replies.clear()
        return self.receive(b"", now)

    def transmit(self) -> bytes:
        replies, self._replies = bytes(self._replies), bytearray()
        return replies

    def _handle(self, frame: Frame, now: int) -> None:
        number, block = frame.data[1], frame.data[4:-2]
        if not frame.intact:
            self._ask(block, number if self._expected is None else self._expected, now)
        elif self._passed.get(number) == block[:HEADER] and number != self._expected:
            self._reply(_ACK, block, 0)
        elif self._expected in (None, number):
            if any(_precedes(early, block) for early in self._early.values()):
                self._give_up()  # the numbers have started again, and met ours by chance
            self._nacks, self._asked_at = 0, now
            self._pass(number, block)
            while self._expected in self._early:
                self._pass(self._expected, self._early.pop(self._expected))
            self._reply(_ACK, block, 0)
        else:
            assert self._expected is not None
            if self._early.get(number, block) != block:
                self._give_up()
            self._early[number] = block
            if not self._ask(block, self._expected, now):
                self._give_up()
                self._reply(_ACK, block, 0)

    def _ask(self, block: bytes, number: int, now: int) -> bool:
        if self._nacks >= _MOST_NACKS:
            return False
        if len(self._early) <= 1:
            self._asked_at = now
        self._nacks += 1
        self._reply(_NACK, block, number)
        return True

    def _give_up(self) -> None:
        early, self._early, self._nacks = self._early, {}, 0
        expected = self._expected or 0
        for number in sorted(early, key=lambda number: (number - expected) % 256):
            self._pass(number, early[number])

    def _pass(self, number: int, block: bytes) -> None:
        self._blocks.append(block)
        self._passed[number], self._expected = block[:HEADER], (number + 1) % 256

    def _reply(self, kind: int, block: bytes, number: int) -> None:
        self._replies += bytes([kind, block[7], number, block[6], block[5], block[4]])


def _precedes(block: bytes, other: bytes) -> bool:
    return block[4:8] == other[4:8] and block[8:12] < other[8:12]
