"""The conversation with another maker's logger: its script, a Kermit receive, the closing steps."""

import logging
import math
import re
from collections.abc import Callable

from pexpect.expect import Expecter, searcher_re
from pexpect.spawnbase import SpawnBase

from centre_agent.dialup.script import LoggerScript, Step
from protocol.errors import CallError
from protocol.kermit.channel import KermitSettings
from protocol.kermit.receiver import Receiver
from protocol.messages import Fetch
from protocol.script import Script, Steps
from protocol.terminal import SEVEN_BITS
from protocol.text import printable

log = logging.getLogger(__name__)

_LOOK_BACK = 4096  # bytes of text in which a prompt is sought
_SECONDS_AFTER_FAILURE = 5.0  # for each closing prompt: it is then only a courtesy


class _NoDataError(Exception):
    """The logger holds nothing of the window."""


class Dialogue(Script):
    """A Conversation. `complete` says that all the logger has of the window is in `receiver`."""

    def __init__(
        self,
        script: LoggerScript,
        station: str,
        fetch: Fetch,
        settings: KermitSettings,
        progressed: Callable[[int, int], None] = lambda received, expected: None,
    ) -> None:
        super().__init__()
        self._progressed = progressed
        self._script, self._station, self._fetch = script, station, fetch
        self._fold = SEVEN_BITS if settings.path == "7bit" else None
        self._typed: list[bytes] = []
        self._heard = b""  # since the last that was typed
        self._receiving = False
        self.receiver = Receiver(settings)
        self.bytes_received = 0
        self.complete = False
        self.failure: Exception | None = None

    def receive(self, data: bytes, now: float) -> None:
        self.bytes_received += len(data)
        if self._receiving:
            self.receiver.receive(data, now)
        if self.receiver.finished or not self.receiver.begun:
            super().receive(data, now)
            self._heard = (self._heard + data)[:_LOOK_BACK]

    def transmit(self, now: float) -> bytes:
        answers = self.receiver.transmit(now)
        typed = b"" if self.finished else super().transmit(now)
        return answers + self.receiver.transmit(now) + typed

    def deadline(self) -> float:
        return math.inf if self.finished else min(super().deadline(), self.receiver.deadline())

    def abort(self, reason: Exception) -> None:
        self.receiver.abort(reason)
        self.complete |= self.receiver.failure is None
        if not self.complete:
            self.failure = self.failure or reason
        self.finished = True

    def run(self) -> Steps[None]:
        script = self._script
        try:
            yield from self._follow(script.step, "step")
            yield from self._transfer()
        except _NoDataError:
            pass
        except CallError as error:
            self.failure = error
            self.receiver.abort(error)
            if not self._receiving:
                return
        self.complete = self.failure is None
        try:
            yield from self._follow(script.closing, "closing step")
        except CallError as error:
            if self.complete:
                log.warning("%s: the transfer is complete, but %s", self._station, error)

    def _follow(self, steps: list[Step], label: str) -> Steps[None]:
        for number, step in enumerate(steps, 1):
            if step.prompt:
                seconds = step.seconds or self._script.prompt_seconds
                if self.failure:
                    seconds = min(seconds, _SECONDS_AFTER_FAILURE)
                yield from self._await(step, f"{label} {number}", seconds)
            yield from self.wait(step.pause)
            if step.send is not None:
                self._typed.append(self._script.typed(step, self._station, self._fetch))
                self.output += self._typed[-1]
                self._heard = b""
            log.debug("%s: %s %d is done", self._station, label, number)

    def _await(self, step: Step, label: str, seconds: float) -> Steps[None]:
        end, interval = self.now + seconds, step.repeat_seconds or math.inf
        repeat_at = self.now + interval
        while not self._find(step.expect_regex or re.escape(step.expect or "")):
            if self.now >= end:
                raise CallError(
                    f"{label}: no {step.prompt!r} within {seconds:g} s; {self._last_words()}"
                )
            if self.now >= repeat_at:
                self.output += b"".join(self._typed[-1:])
                repeat_at = self.now + interval
            yield min(end, repeat_at)

    def _transfer(self) -> Steps[None]:
        seconds, receiver = self._script.transfer_seconds, self.receiver
        end = self.now + seconds
        self._receiving = True
        receiver.receive(bytes(self.input), self.now)  # it may have come with the last prompt
        while not receiver.finished:
            if receiver.begun:
                self.input.clear()
                self._progressed(receiver.size, receiver.expected)
            else:
                self._find()
            if self.now >= end and receiver.begun:
                raise CallError(
                    f"the transfer took over {seconds:g} s; ask for less, or raise transfer_seconds"
                )
            if self.now >= end:
                raise CallError(f"no Kermit transfer within {seconds:g} s; {self._last_words()}")
            yield end
        if receiver.failure:
            raise receiver.failure

    def _find(self, *prompts: str) -> bool:
        """Consume input up to the first prompt, or raise for a reply that comes before it."""
        script = self._script
        replies = [] if self.complete or self.failure else script.refusals + script.no_data
        patterns = [*map(re.escape, replies), *prompts]
        compiled = [re.compile(pattern.encode(), re.DOTALL) for pattern in patterns]
        # A child with no process: it only holds the text that pexpect has been given.
        child: SpawnBase[bytes] = SpawnBase()
        text = bytes(self.input).translate(self._fold)
        index = Expecter(child, searcher_re(compiled), None).new_data(text)
        self.input[:] = self.input[-_LOOK_BACK:] if index is None else child.buffer
        if index is None or index >= len(replies):
            return index is not None
        if index < len(script.refusals):
            raise CallError(f"the logger refused with {replies[index]!r}; check its script")
        raise _NoDataError

    def _last_words(self) -> str:
        """For the log, and so without what was typed: any of it may be a password."""
        lines = re.split(rb"[\r\n]+", self._heard.translate(self._fold))
        if self._typed and self._typed[-1].strip(b"\r\n\x03\x04"):
            del lines[0]  # the echo, which noise may have put beyond recognition
        text = b" ".join(lines)
        for secret in (self._script.password.encode(), *self._typed):
            if secret := secret.strip():
                text = text.replace(secret, b"...")
        words = printable(text.decode(errors="replace").strip()[-60:])
        return f"it last said {words!r}" if words else "it said nothing"
