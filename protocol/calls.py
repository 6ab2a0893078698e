"""Terminals that place or take calls, through a Hayes modem or over a direct cable."""

import logging
import math
from collections.abc import Callable, Sequence

from protocol.errors import CallError, RefusedError
from protocol.hayes import Hayes
from protocol.script import Script, Steps
from protocol.terminal import Conversation

log = logging.getLogger(__name__)

Start = Callable[[int | None, float], Conversation]
"""Begins a conversation, given the speed that the modem reported, if any, and the time."""

_CHECK_MODEM_SECONDS = 300.0  # a modem that lost power has forgotten its settings
_RETRY_MODEM_SECONDS = 30.0


class _Line(Script):
    def __init__(self, start: Start, direct: bool, init: Sequence[str]) -> None:
        super().__init__()
        self._start = start
        self._modem = None if direct else Hayes(self, init)
        self._stopping = False
        self._conversation: Conversation | None = None

    def stop(self) -> None:
        """Hang up and finish. Safe to call from a signal handler or another thread."""
        self._stopping = True

    def transmit(self, now: float) -> bytes:
        if self._stopping and self._conversation:
            self._conversation.abort(RefusedError("interrupted"))
        return super().transmit(now)

    def _talk(self) -> Steps[bool]:
        """Hold one conversation. Returns whether a modem is left to be hung up."""
        speed = self._modem.speed if self._modem else None
        conversation = self._conversation = self._start(speed, self.now)
        if self._modem:
            return (yield from self._modem.carry(conversation))
        while True:
            conversation.receive(bytes(self.input), self.now)
            self.input.clear()
            self.output += conversation.transmit(self.now)
            if conversation.finished:
                return False
            yield conversation.deadline()

    def _unless_stopped(self, steps: Steps[None]) -> Steps[None]:
        for deadline in steps:
            yield deadline
            if self._stopping:
                raise RefusedError("interrupted")


class Caller(_Line):
    """Places one call; with no `number`, over a cable.

    `failure` tells of dialling and hanging up. The conversation has its own outcome.
    """

    def __init__(self, start: Start, number: str | None, init: Sequence[str] = ()) -> None:
        super().__init__(start, number is None, init)
        self._number = number or ""
        self.failure: CallError | None = None
        self.connected_at: float | None = None

    def run(self) -> Steps[None]:
        if self._modem:
            try:
                yield from self._unless_stopped(self._modem.prepare())
                yield from self._unless_stopped(self._modem.dial(self._number))
            except CallError as error:
                self.failure = error
                yield from self._modem.abandon()
                return
        self.connected_at = self.now
        if (yield from self._talk()) and self._modem and not (yield from self._modem.hang_up()):
            self.failure = RefusedError("the modem did not confirm hanging up; check the line")


class Answerer(_Line):
    """Takes calls until it is stopped, and calls `ended` after each conversation."""

    def __init__(
        self, start: Start, ended: Callable[[], None], *, direct: bool, init: Sequence[str] = ()
    ) -> None:
        super().__init__(start, direct, init)
        self._ended = ended
        self.trouble: str | None = None  # what is wrong with the modem just now

    def run(self) -> Steps[None]:
        while not self._stopping:
            if self._modem:
                yield from self._serve(self._modem)
            else:
                yield from self.wait(math.inf, until=lambda: self.input or self._stopping)
                if self.input:
                    yield from self._talk()
                    self._ended()

    def _serve(self, modem: Hayes) -> Steps[None]:
        try:
            yield from self._unless_stopped(modem.prepare())
        except CallError as error:
            if not self._stopping and self.trouble != str(error):
                log.warning("%s", error)
            self.trouble = str(error)
            yield from self.wait(_RETRY_MODEM_SECONDS, until=lambda: self._stopping)
            return
        self.trouble = None
        check_at = self.now + _CHECK_MODEM_SECONDS
        while not modem.rings():
            if self._stopping or self.now >= check_at:
                return
            yield check_at
        try:
            yield from self._unless_stopped(modem.answer())
        except CallError as error:
            log.info("a call did not connect: %s", str(error).partition(":")[0])
            yield from modem.abandon()
            return
        still_up = yield from self._talk()
        self._ended()
        if still_up:
            yield from modem.hang_up()
