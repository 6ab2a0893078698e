"""A telephone exchange: it connects numbers and keeps a log of the calls."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

from hil.line import Circuit, Counters, Line, LineSettings

log = logging.getLogger(__name__)


class Ending(StrEnum):
    CALLER_HUNG_UP = "caller hung up"
    CALLED_HUNG_UP = "called end hung up"
    CARRIER_LOST = "carrier lost"
    TRAINING_FAILED = "training failed"
    BUSY = "busy"
    NO_ANSWER = "no answer"
    NO_SUCH_NUMBER = "no such number"


@dataclass(eq=False)
class Call:
    """An entry of the log. A time is None until that point is reached."""

    caller: str
    called: str
    dialled: float
    answered: float | None = None
    connected: float | None = None
    ended: float | None = None
    reason: Ending | None = None
    circuit: Circuit | None = field(default=None, repr=False)

    @property
    def seconds(self) -> float:
        """From carrier to the end of the call; 0 unless it has had both."""
        return 0.0 if self.connected is None or self.ended is None else self.ended - self.connected

    @property
    def counters(self) -> Counters:
        """The sum of both directions."""
        return self.circuit.counters if self.circuit else Counters()


class Subscriber(Protocol):
    """What the exchange needs of a modem."""

    number: str
    line: LineSettings | None
    training: float
    failed_trainings: int

    @property
    def engaged(self) -> bool: ...

    def on_ring(self, call: Call, now: float) -> None: ...

    def on_carrier(self, circuit: Circuit, outgoing: Line, incoming: Line, now: float) -> None: ...

    def on_cleared(self, call: Call, now: float) -> None: ...


def digits(number: str) -> str:
    """What the exchange hears of a number or a dial string."""
    return "".join(character for character in number if character in "0123456789*#")


class Exchange:
    """A call runs over the called modem's line, or the caller's if that has none."""

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.busy: set[str] = set()  # numbers that are always engaged
        self.unanswered: set[str] = set()  # numbers that ring for ever, unheard by any modem
        self._subscribers: dict[str, Subscriber] = {}
        self._connections: Counter[str] = Counter()  # so far, by whose line they used

    def subscribe(self, modem: Subscriber) -> None:
        if self._subscribers.setdefault(modem.number, modem) is not modem:
            raise ValueError(f"two modems have the number {modem.number}")

    def dial(self, caller: Subscriber, number: str, now: float) -> Call:
        call = Call(caller.number, number, now)
        self.calls.append(call)
        log.info("%s dials %s", call.caller, call.called)
        called = self._subscribers.get(number)
        if number in map(digits, self.busy) or (called and called.engaged):
            self.clear(call, Ending.BUSY, now)
        elif number not in map(digits, self.unanswered):
            if called:
                called.on_ring(call, now)
            else:
                self.clear(call, Ending.NO_SUCH_NUMBER, now)
        return call

    def answer(self, call: Call, now: float) -> float:
        """Note that the called end has picked up, and return when to `connect`."""
        call.answered = now
        return now + max(modem.training for modem in self._parties(call))

    def connect(self, call: Call, now: float) -> None:
        caller, called = self._parties(call)
        for modem in (caller, called):
            if modem.failed_trainings:
                modem.failed_trainings -= 1
                self.clear(call, Ending.TRAINING_FAILED, now)
                return
        owner = called if called.line else caller
        circuit = Circuit(owner.line or LineSettings(), self._connections[owner.number], now)
        self._connections[owner.number] += 1
        call.circuit, call.connected = circuit, now
        log.info("%s to %s: connected at %d bit/s", call.caller, call.called, circuit.settings.baud)
        out, back = circuit.lines
        caller.on_carrier(circuit, out, back, now)
        called.on_carrier(circuit, back, out, now)

    def clear(self, call: Call, reason: Ending, now: float) -> None:
        """End a call, unless it has ended already."""
        if call.reason:
            return
        call.ended, call.reason = now, reason
        summary = str(reason)
        if call.circuit:
            call.circuit.cut(now)
            summary += f" after {call.seconds:.2f} s; {call.counters}"
        log.info("%s to %s: %s", call.caller, call.called, summary)
        for number in (call.caller, call.called):
            if modem := self._subscribers.get(number):
                modem.on_cleared(call, now)

    def _parties(self, call: Call) -> tuple[Subscriber, Subscriber]:
        return self._subscribers[call.caller], self._subscribers[call.called]
