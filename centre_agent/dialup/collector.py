"""The centre's side of a call: makes requests, and archives each chunk as it arrives."""

from collections.abc import Callable
from dataclasses import dataclass

from centre_agent.dialup.ledger import Ledger
from centre_agent.store.archive import Added
from protocol.chunk import Chunk
from protocol.errors import CallError
from protocol.messages import (
    Done,
    Estimate,
    Failure,
    Fetch,
    Holdings,
    Message,
    Request,
    Status,
)
from protocol.text import printable


@dataclass
class Errand:
    """A request and how far it has got. It outlives a call, so that the next one can go on."""

    request: Request
    received: int = 0  # samples
    expected: int = 0
    added: Added = Added()  # noqa: RUF009  (immutable)
    answer: Done | Holdings | Status | Failure | None = None


class Collector:
    """A session's Party. Errands may be added during the call."""

    def __init__(
        self,
        station: str,
        ledger: Ledger,
        errands: list[Errand],
        progressed: Callable[[Errand], None] = lambda errand: None,
    ) -> None:
        self._station, self._ledger, self._progressed = station, ledger, progressed
        self._waiting: list[Errand] = []
        self._asked: dict[int, Errand] = {}
        self._number = 0
        self.samples = 0
        for errand in errands:
            self.add(errand)

    @property
    def finished(self) -> bool:
        return not (self._waiting or self._asked)

    def add(self, errand: Errand) -> None:
        if errand.answer is None:
            self._waiting.append(errand)
            self._waiting.sort(
                key=lambda e: -e.request.priority if isinstance(e.request, Fetch) else 0
            )

    def next_message(self, room: int, now: float) -> Message | None:
        if not self._waiting:
            return None
        self._number += 1
        errand = self._asked[self._number] = self._waiting.pop(0)
        if isinstance(errand.request, Fetch):
            return Message(self._number, self._ledger.completed(self._station, errand.request))
        return Message(self._number, errand.request)

    def handle(self, message: Message, now: float) -> None:
        number, reply = message
        if not isinstance(reply, Chunk | Estimate | Done | Holdings | Status | Failure):
            return  # from a later version
        if number not in self._asked:
            raise CallError(f"the station answered request {number}, which is not open")
        errand = self._asked[number]
        match reply:
            case Chunk():
                errand.added += self._ledger.enter(reply)
                errand.received += len(reply)
                self.samples += len(reply)
            case Estimate(samples):
                errand.expected = errand.received + samples
            case _:
                errand.answer = (
                    Failure(printable(reply.reason)) if isinstance(reply, Failure) else reply
                )
                del self._asked[number]
        self._progressed(errand)
