"""Terminals that place or take calls, through a Hayes modem or over a direct cable."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from protocol.errors import CallError, ModemError, RefusedError
from protocol.hayes import Hayes
from protocol.script import Script, Steps
from protocol.terminal import Conversation, is_proven

log = logging.getLogger(__name__)

Start = Callable[[int | None, float], Conversation]
"""Begins a conversation, given the speed that the modem reported, if any, and the time."""

_CHECK_MODEM_SECONDS = 300.0  # a modem that lost power has forgotten its settings


class _Line(Script):
    """`failure` tells of the modem. Each conversation has its own outcome."""

    def __init__(self, direct: bool, init: Sequence[str]) -> None:
        super().__init__()
        self.failure: CallError | None = None
        self._modem = None if direct else Hayes(self, init)
        self._stopping = False
        self._conversation: Conversation | None = None

    @property
    def proven(self) -> bool:
        """The other end of the latest conversation has shown a key or a login."""
        return is_proven(self._conversation)

    def stop(self) -> None:
        """Hang up and finish. Safe to call from a signal handler or another thread."""
        self._stopping = True

    def drop(self, reason: Exception) -> None:
        """The port has failed, and nothing more can be said."""
        if self._conversation:
            self._conversation.abort(reason)

    def transmit(self, now: float) -> bytes:
        if self._stopping and self._conversation:
            self._conversation.abort(RefusedError("interrupted"))
        return super().transmit(now)

    def _talk(self, start: Start) -> Steps[bool]:
        """Hold one conversation. Returns whether a modem is left to be hung up."""
        speed = self._modem.speed if self._modem else None
        conversation = self._conversation = start(speed, self.now)
        if self._modem:
            return (yield from self._modem.carry(conversation))
        while True:
            conversation.receive(bytes(self.input), self.now)
            self.input.clear()
            self.output += conversation.transmit(self.now)
            if conversation.finished:
                return False
            yield conversation.deadline()

    def _connect(self, modem: Hayes, steps: Steps[None]) -> Steps[CallError | None]:
        try:
            yield from self._unless_stopped(steps)
        except CallError as error:
            yield from modem.abandon()
            return error
        return None

    def _unless_stopped(self, steps: Steps[None]) -> Steps[None]:
        for deadline in steps:
            yield deadline
            if self._stopping:
                raise RefusedError("interrupted")


class Caller(_Line):
    """Places one call. With no `number`, it holds one conversation on a line that is already up."""

    def __init__(self, start: Start, number: str | None, init: Sequence[str] = ()) -> None:
        super().__init__(number is None, init)
        self._start, self._number = start, number or ""
        self.connected_at: float | None = None

    def run(self) -> Steps[None]:
        modem = self._modem
        if modem:
            self.failure = yield from self._connect(modem, self._dial(modem))
            if self.failure:
                return
        self.connected_at = self.now
        if (yield from self._talk(self._start)) and modem and not (yield from modem.hang_up()):
            self.failure = ModemError("the modem did not confirm hanging up; check the line")

    def _dial(self, modem: Hayes) -> Steps[None]:
        yield from modem.prepare()
        yield from modem.dial(self._number)


class Outgoing(NamedTuple):
    number: str
    start: Start
    ended: Callable[[CallError | None], None]  # with the failure to connect, if there was one


class Answerer(_Line):
    """Takes calls, and calls `ended` after each conversation, until it is stopped.

    Between calls it asks `outgoing` whether to place one. If its modem cannot be brought round
    it finishes with a `failure`, so that its owner can try stronger means.
    """

    def __init__(
        self,
        start: Start,
        ended: Callable[[], object],
        *,
        direct: bool,
        init: Sequence[str] = (),
        outgoing: Callable[[float], Outgoing | None] | None = None,
    ) -> None:
        super().__init__(direct, init)
        self._start, self._ended, self._outgoing = start, ended, outgoing
        self._conclude: Callable[[], object] | None = None
        self._retiring = False
        self.ready = False  # the modem, if any, has responded
        self.in_call = False  # from the first ring

    def retire(self) -> None:
        """Finish once no call is up. Safe to call from another thread."""
        self._retiring = True

    def drop(self, reason: Exception) -> None:
        super().drop(reason)
        self._over()

    def run(self) -> Steps[None]:
        while not (self._stopping or self._retiring or self.failure):
            if self._modem:
                yield from self._serve(self._modem)
                self.in_call = False
                continue
            self.ready = True
            yield from self.wait(math.inf, until=lambda: self.input or self._stopping)
            if self.input:
                self._conclude = self._ended
                yield from self._talk(self._start)
                self._over()

    def _serve(self, modem: Hayes) -> Steps[None]:
        try:
            yield from self._unless_stopped(modem.prepare())
        except CallError as error:
            self.ready, self.failure = False, None if self._stopping else error
            return
        self.ready = True
        check_at = self.now + _CHECK_MODEM_SECONDS
        while not modem.rings():
            if self._stopping or self._retiring or self.now >= check_at:
                return
            if self._outgoing and (call := self._outgoing(self.now)):
                yield from self._place(modem, call)
                return
            yield min(check_at, self.now + 1) if self._outgoing else check_at
        self.in_call = True
        if failure := (yield from self._connect(modem, modem.answer())):
            log.info("a call did not connect: %s", str(failure).partition(":")[0])
        else:
            self._conclude = self._ended
            yield from self._hold(modem, self._start)

    def _place(self, modem: Hayes, call: Outgoing) -> Steps[None]:
        if failure := (yield from self._connect(modem, modem.dial(call.number))):
            call.ended(failure)
        else:
            self._conclude = lambda: call.ended(None)
            yield from self._hold(modem, call.start)

    def _hold(self, modem: Hayes, start: Start) -> Steps[None]:
        still_up = yield from self._talk(start)
        self._over()
        if still_up:
            yield from modem.hang_up()

    def _over(self) -> None:
        conclude, self._conclude = self._conclude, None
        if conclude:
            conclude()
