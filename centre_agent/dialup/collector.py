"""The centre's side of a call: makes requests, and archives each chunk as it arrives."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from centre_agent.dialup.ledger import Ledger
from centre_agent.store.archive import Added
from protocol.chunk import Chunk
from protocol.errors import CallError
from protocol.messages import (
    Answer,
    AskClock,
    AskStatus,
    Clock,
    Estimate,
    Failure,
    Fetch,
    Message,
    Reply,
    Request,
    Status,
)
from protocol.text import printable
from protocol.times import SECOND


@dataclass
class PendingRequest:
    """A request and how far it has got. It outlives a call, so that the next one can go on."""

    request: Request
    received: int = 0  # samples
    expected: int = 0
    added: Added = Added()  # noqa: RUF009  (immutable)
    answer: Answer | None = None
    asked_at: float = 0.0
    then: Callable[["PendingRequest"], None] = lambda errand: None  # once it is answered


class ClockCheck(NamedTuple):
    """Seconds. The station read its clock at some moment of the round trip."""

    offset: float  # positive if the station is ahead
    uncertainty: float


class Collector:
    """A session's Party. Every call also brings the station's clock and its health.

    Errands may be added during the call.
    """

    def __init__(
        self,
        station: str,
        ledger: Ledger,
        errands: list[PendingRequest],
        progressed: Callable[[PendingRequest], None] = lambda errand: None,
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        self.station = station
        self._ledger, self._progressed, self._clock = ledger, progressed, clock
        self._waiting: list[PendingRequest] = []
        self._asked: dict[int, PendingRequest] = {}
        self._number = 0
        self._errands = errands
        self.samples = 0
        self.live = False  # whether the station streams in this call
        self.clock_check: ClockCheck | None = None
        self.health: dict[str, Any] = {}
        self.on_health: Callable[[], None] = lambda: None
        for errand in [PendingRequest(AskClock()), *errands, PendingRequest(AskStatus())]:
            self.add(errand)

    @property
    def finished(self) -> bool:
        return not (self._waiting or self._asked)

    @property
    def has_succeeded(self) -> bool:
        """A call that is cut after its own requests, with only the health to come, has."""
        return self.finished or (bool(self._errands) and all(e.answer for e in self._errands))

    def add(self, errand: PendingRequest) -> None:
        if errand.answer is None:
            self._waiting.append(errand)
            self._waiting.sort(key=_turn)

    def deadline(self) -> float:
        return math.inf

    def next_message(self, room: int, now: float) -> Message | None:
        if not self._waiting:
            return None
        self._number += 1
        errand = self._asked[self._number] = self._waiting.pop(0)
        errand.asked_at = now
        if isinstance(errand.request, Fetch):
            return Message(self._number, self._ledger.completed(self.station, errand.request))
        return Message(self._number, errand.request)

    def handle(self, message: Message, now: float) -> None:
        number, reply = message
        if not isinstance(reply, Reply):
            return  # from a later version
        if number not in self._asked:
            raise CallError(f"the station answered request {number}, which is not open")
        errand = self._asked[number]
        match reply:
            case Chunk():
                errand.added += self._enter(reply)
                errand.received += len(reply)
                self.samples += len(reply)
            case Estimate(samples):
                errand.expected = errand.received + samples
            case _:
                del self._asked[number]
                self._answered(errand, reply, now)
        if isinstance(errand.request, Fetch):
            self._progressed(errand)

    def _enter(self, chunk: Chunk) -> Added:
        return self._ledger.enter(chunk)

    def _answered(self, errand: PendingRequest, answer: Answer, now: float) -> None:
        match errand.request, answer:
            case _, Failure(reason):
                answer = Failure(printable(reason))
            case AskStatus(), Status(report):
                self.health = report
                self.on_health()
            case _, Clock(theirs):
                half = (now - errand.asked_at) / 2
                self.clock_check = ClockCheck((theirs - self._clock()) / SECOND + half, half)
        errand.answer = answer
        errand.then(errand)


def _turn(errand: PendingRequest) -> float:
    """The clock goes first, while the line is empty; the health last."""
    if isinstance(errand.request, Fetch):
        return -errand.request.priority
    return math.inf if isinstance(errand.request, AskStatus) else -math.inf
