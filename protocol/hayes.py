"""The Hayes (V.250) dialogue with a modem: prepare, dial, answer, carry a call, hang up."""

import logging
import re
from collections.abc import Collection, Sequence

from protocol.errors import CallError, ModemError, RefusedError
from protocol.script import Script, Steps
from protocol.terminal import SEVEN_BITS, Conversation, byte_rate

log = logging.getLogger(__name__)

CARRIER_WAIT = 90  # S7. A satellite call can take a minute to connect.

# No echo; results in words, busy and dial tone among them; DCD follows carrier; dropping DTR hangs
# up. The agent answers with ATA, so a station whose agent is down costs its callers nothing.
# Frames hold no "+", so the escape's guard time can be short, which ends each call 1.6 s sooner.
_SETUP = ("E0", "V1", "Q0", "X4", "&C1", "&D2", "S0=0", "S2=43", f"S7={CARRIER_WAIT}", "S12=10")
# Silence to keep before each try at the escape: for our guard time, for the standard's, and for
# a port that is still sending what was queued.
_GUARDS = (0.3, 1.2, 5.0)
_REPLY_SECONDS = 2.0

_DIAL_FAILURES = {
    "BUSY": (CallError, "the line is engaged; try again later"),
    "NO CARRIER": (CallError, "the modems did not connect; try again"),
    "NO ANSWER": (RefusedError, "check the number, and that the agent there is running"),
    "NO DIALTONE": (ModemError, "check the modem's telephone line"),
    "ERROR": (RefusedError, "the modem would not dial; check the number"),
}
_RESULT = re.compile(
    rb"(?:^|[\r\n])(OK|RING|CONNECT|BUSY|ERROR|NO CARRIER|NO ANSWER|NO DIAL ?TONE)( [^\r\n]*)?\r"
)
_NO_CARRIER = b"\r\nNO CARRIER\r"
_LONGEST_LINE = 256


def dial_string(number: str) -> str:
    """Check a number. Anything else in it would reach the modem as a command."""
    digits = re.sub(r"[ ().-]", "", number).upper()
    if not re.fullmatch(r"[TP]?\+?[0-9*#,W@!ABCD]*[0-9][0-9*#,W@!ABCD]*", digits):
        raise ValueError(f"{number!r} is not a telephone number; use digits, + and , for a pause")
    return digits


def without_pin(command: str) -> str:
    """A command as it may be shown: the log goes to the centre, and troubles to Kermit clients."""
    return command.partition("=")[0] if "PIN" in command.upper() else command


class Hayes:
    """The steps of the dialogue, for a Script to `yield from`."""

    def __init__(self, script: Script, init: Sequence[str] = ()) -> None:
        self._script, self._init = script, init
        self.speed: int | None = None  # as the last CONNECT gave it
        self._connecting = False

    def prepare(self) -> Steps[None]:
        """Bring the modem from any state to a known one."""
        if not (yield from self._wake()):
            # It may still be in a call that a killed program left behind.
            yield from self.hang_up(_GUARDS[1:2])
            yield from self._command("ATZ")
            yield from self._script.wait(2)  # until the far modem has noticed
            if not (yield from self._wake()):
                raise ModemError(
                    "the modem does not answer AT; check its power, cable, port and speed"
                )
        for command in self._init:
            if (yield from self._command(command, 10)) != "OK":
                shown = without_pin(command)
                raise ModemError(f"the modem did not accept {shown}; check the init setting")
        if (yield from self._command("ATH" + "".join(_SETUP))) != "OK":
            for setting in _SETUP:  # cellular modems lack some, and work without them
                yield from self._command("AT" + setting)

    def dial(self, number: str) -> Steps[None]:
        yield from self._connect("ATD" + dial_string(number))

    def rings(self) -> bool:
        return self._find_result({"RING"}) is not None

    def answer(self) -> Steps[None]:
        yield from self._connect("ATA")

    def abandon(self) -> Steps[None]:
        """Make sure that a connection which was begun and never reported does not come up."""
        if self._connecting:
            self._connecting = False
            self._script.output += b"\r"  # any byte aborts dialling
            if not (yield from self._result({"OK", "NO CARRIER"}, _REPLY_SECONDS)):
                yield from self.hang_up()

    def carry(self, conversation: Conversation) -> Steps[bool]:
        """Run a conversation to its end. Returns whether the call is still up."""
        script = self._script
        recent, had_carrier = b"", False
        while True:
            data = bytes(script.input)
            script.input.clear()
            conversation.receive(data, script.now)
            recent = recent[-len(_NO_CARRIER) :] + data.translate(SEVEN_BITS)
            # DCD counts only once it has been high: a three-wire cable leaves it low.
            had_carrier |= bool(script.carrier)
            lost = had_carrier and not script.carrier
            if lost or _NO_CARRIER in recent:
                conversation.abort(CallError("the call was cut (NO CARRIER)"))
                return False
            words = conversation.transmit(script.now)
            script.output += words
            if conversation.finished:
                # Hanging up discards what the modem has not sent.
                sending = len(words) / byte_rate(self.speed or 9600)
                yield from script.wait(min(sending, 2) + 0.02)
                return True
            yield conversation.deadline()

    def hang_up(self, guards: Sequence[float] = _GUARDS) -> Steps[bool]:
        """Try ever more patient ways until the modem confirms that it is on hook."""
        script = self._script
        if script.carrier is not None:
            script.dtr = False
            yield from script.wait(0.1)
            yield from script.wait(0.5, until=lambda: not script.carrier)
            script.dtr = True
            yield from script.wait(0.1)
            if (yield from self._on_hook(0.5)):
                return True
        for guard in guards:
            if not (yield from self._result({"NO CARRIER"}, guard)):
                script.output += b"+++"
                if not (yield from self._result({"OK", "NO CARRIER"}, min(guard, 1.2) + 0.5)):
                    script.output += b"\r"
            if (yield from self._on_hook(_REPLY_SECONDS)):
                return True
        return False

    def _wake(self) -> Steps[bool]:
        for _ in range(2):  # the first may only finish a half-typed line
            if (yield from self._command("ATV1Q0", 1.5)) == "OK":
                return True
        return False

    def _on_hook(self, seconds: float) -> Steps[bool]:
        return (yield from self._command("ATH", seconds, {"OK", "NO CARRIER"})) is not None

    def _connect(self, command: str) -> Steps[None]:
        self.speed, self._connecting = None, True
        result = yield from self._command(command, CARRIER_WAIT + 10, {"CONNECT", *_DIAL_FAILURES})
        if result is None:
            raise ModemError(f"the modem said nothing for {CARRIER_WAIT + 10} s after dialling")
        self._connecting = False
        if result != "CONNECT":
            kind, advice = _DIAL_FAILURES[result]
            raise kind(f"{result}: {advice}")

    def _command(
        self, text: str, seconds: float = _REPLY_SECONDS, results: Collection[str] = ("OK", "ERROR")
    ) -> Steps[str | None]:
        self._script.input.clear()
        self._script.output += text.encode() + b"\r"  # a line feed would abort a dial
        result = yield from self._result(results, seconds)
        log.debug("modem: %s -> %s", without_pin(text), result)
        return result

    def _result(self, wanted: Collection[str], seconds: float) -> Steps[str | None]:
        end = self._script.now + seconds
        while (result := self._find_result(wanted)) is None and self._script.now < end:
            yield end
        return result

    def _find_result(self, wanted: Collection[str]) -> str | None:
        """Consume input up to a wanted result code. What follows CONNECT is the call's."""
        received = self._script.input
        rest = memoryview(received.translate(SEVEN_BITS))
        while match := _RESULT.search(rest):
            rest = rest[match.end() :]
            result, detail = match[1].decode().replace("DIAL T", "DIALT"), match[2] or b""
            del received[: match.end()]
            if result in wanted:
                if speed := re.match(rb" ([1-9]\d{2,6})\b", detail):
                    self.speed = int(speed[1])
                return result
        del received[:-_LONGEST_LINE]
        return None
