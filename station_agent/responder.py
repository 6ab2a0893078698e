"""The station's side of a call: answers requests, the most urgent first."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from protocol.chunk import Chunk
from protocol.errors import CallError
from protocol.messages import (
    FIRST_REPLY,
    AskHoldings,
    AskStatus,
    Done,
    Estimate,
    Failure,
    Fetch,
    Holding,
    Holdings,
    Message,
    Reply,
    Status,
    Unknown,
)
from station_agent.buffer.buffer import Buffer
from station_agent.delivery import Delivery, Sent

_MOST_OPEN_REQUESTS = 1000
_MOST_SPANS = 200  # of each stream in a list of holdings; the shortest gaps are left out


class _Job(NamedTuple):
    rank: float
    number: int
    replies: Generator[Reply, None, None]


class Responder:
    """A session's Party. It only reads the buffer, so no call can disturb recording."""

    finished = False  # the centre ends the call

    def __init__(self, buffer: Buffer, status: Callable[[], dict[str, Any]]) -> None:
        self._buffer, self._status = buffer, status
        self._jobs: list[_Job] = []
        self._sent = Sent()
        self._room = 0
        self.samples_sent = 0

    def handle(self, message: Message, now: float) -> None:
        number, body = message
        rank = -body.priority if isinstance(body, Fetch) else float("-inf")
        if len(self._jobs) >= _MOST_OPEN_REQUESTS:
            raise CallError(f"more than {_MOST_OPEN_REQUESTS} requests are open at once")
        self._jobs.append(_Job(rank, number, self._replies(body)))
        self._jobs.sort(key=lambda job: job.rank)

    def next_message(self, room: int, now: float) -> Message | None:
        self._room = room
        while self._jobs:
            job = self._jobs[0]
            reply = next(job.replies, None)
            if isinstance(reply, Chunk):
                self.samples_sent += len(reply)
            if reply is not None:
                return Message(job.number, reply)
            del self._jobs[0]
        return None

    def _replies(self, request: object) -> Generator[Reply, None, None]:
        match request:
            case Fetch():
                delivery = Delivery(request, self._buffer.rings, self._sent)
                if samples := delivery.estimate():
                    yield Estimate(samples)
                while (chunk := delivery.next_chunk(self._room)) is not None:
                    yield chunk
                yield Done(delivery.damaged())
            case AskHoldings():
                yield Holdings(holdings(self._buffer))
            case AskStatus():
                yield Status(self._status())
            case Unknown(kind) if kind < FIRST_REPLY:
                yield Failure(f"request {kind} is unknown to this station; upgrade its agent")


def holdings(buffer: Buffer) -> list[Holding]:
    result = []
    for ring in buffer.rings:
        spans = ring.coverage()
        gone = (ring.gone() - spans).coarsened(_MOST_SPANS)
        result.append(Holding(ring.stream, ring.rate, spans.coarsened(_MOST_SPANS), gone))
    return result
