"""A Hayes modem."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Annotated

from hil.at import Command, CommandError, EscapeDetector, LineEditor, Profile, Result, parse
from hil.exchange import Call, Ending, Exchange, digits
from hil.line import BUFFER, Circuit, Line, LineSettings, Seconds
from hil.timers import Timers
from protocol.host.settings import between

_IDENTITY = "Seisdial emulated modem"
_ABORT_GRACE = 0.125  # V.250 5.6.1: a line feed after the command does not abort it
_BUSY_TONE = 1.0  # seconds to recognise it
_RING_MEMORY = 8.0  # seconds without a ring that clear S1


def _stored_commands(commands: str) -> str:
    Profile(commands)
    return commands


@dataclass(frozen=True)
class ModemSettings:
    line: LineSettings | None = None
    profile: Annotated[str, _stored_commands] = ""  # in force at power-on and after ATZ
    training: Seconds = 1.0  # from answering to CONNECT; the slower of two modems decides
    ring_period: Annotated[float, between(0.05, 7.5)] = 6.0
    ignore_guard: bool = False
    replies: dict[str, str] = field(default_factory=dict)  # to extended commands, such as +CSQ
    dial_tone: bool = True
    mute: bool = False
    failed_trainings: Annotated[int, between(0)] = 0  # so many calls fail before one connects


class _State(Enum):
    ON_HOOK = auto()
    OFF_HOOK = auto()  # after ATH1
    CONNECTING = auto()  # dialling, answering or training
    DATA = auto()
    ESCAPED = auto()  # taking commands while the call stays up


class Modem:
    """A `Socket`. The faults `dial_tone`, `mute` and `failed_trainings` may be set at any time."""

    def __init__(self, exchange: Exchange, number: str, settings: ModemSettings) -> None:
        self.number = digits(number)
        self.line = settings.line
        self.training = settings.training
        self.dial_tone = settings.dial_tone
        self.mute = settings.mute
        self.failed_trainings = settings.failed_trainings
        self._settings = settings
        self._replies = {
            command.upper().removeprefix("AT"): reply for command, reply in settings.replies.items()
        }
        self._exchange = exchange
        self._stored = dict(Profile(settings.profile))
        self._profile = Profile(settings.profile)
        self._editor = LineEditor()
        self._escape = EscapeDetector(0.0)
        self._state = _State.ON_HOOK
        self._dtr = False
        self._call: Call | None = None
        self._outgoing: Line | None = None
        self._incoming: Line | None = None
        self._speed = 0
        self._abortable_from = 0.0
        self._output = b""
        self._timers = Timers()
        exchange.subscribe(self)

    def power_cycle(self, now: float) -> None:
        """Drop any call and return to the stored profile. This cures a mute modem."""
        self._reset(now)
        self._editor, self._output, self.mute = LineEditor(), b"", False

    # The computer's side

    @property
    def carrier(self) -> bool:
        return self._incoming is not None or not self._profile["&C"]

    def set_dtr(self, level: bool, now: float) -> None:
        self._timers.run(now)
        fell, self._dtr = self._dtr and not level, level
        if not fell or self.mute:
            return
        mode = self._profile["&D"]
        if mode == 1 and self._state is _State.DATA:
            self._leave_data(now)
        if mode >= 2 and self._state is not _State.ON_HOOK:
            self._give_up(Result.NO_CARRIER, now)
        if mode == 3:
            self._profile.update(self._stored)

    def room(self, now: float) -> int:
        if self._outgoing and self._state is _State.DATA:
            return self._outgoing.room(now)
        return BUFFER

    def write(self, data: bytes, now: float) -> None:
        self._timers.run(now)
        while data and not self.mute:
            if self._state is _State.DATA:
                data = self._take_data(data, now)
            elif self._state is _State.CONNECTING:
                if now < self._abortable_from:
                    return
                self._give_up(Result.NO_CARRIER, now)
                data = data[1:]
            else:
                data = self._take_command(data, now)

    def read(self, now: float) -> bytes:
        self._timers.run(now)
        self._receive(now)
        output, self._output = self._output, b""
        return b"" if self.mute else output

    def deadline(self) -> float:
        if self._output:
            return -math.inf
        if self._incoming:
            return min(self._timers.due, self._incoming.deadline())
        return self._timers.due

    # The exchange's side

    @property
    def engaged(self) -> bool:
        return self._state is not _State.ON_HOOK or self._call is not None

    def on_ring(self, call: Call, now: float) -> None:
        self._call = call
        self._timers.start("ring", now, self._ring)

    def on_carrier(self, circuit: Circuit, outgoing: Line, incoming: Line, now: float) -> None:
        self._outgoing, self._incoming, self._speed = outgoing, incoming, circuit.settings.baud
        self._timers.start("call", circuit.fails_at, partial(self._clear, Ending.CARRIER_LOST))
        self._enter_data(now)

    def on_cleared(self, call: Call, now: float) -> None:
        if call is not self._call:
            return
        if self._state is _State.ON_HOOK:
            self._hang_up(now)
            return
        delay = call.circuit.settings.delay if call.circuit else 0.0
        self._timers.stop("training")
        self._fail_at(now + delay + self._profile["S10"] / 10, Result.NO_CARRIER)

    # Commands

    def _take_command(self, data: bytes, now: float) -> bytes:
        """Take bytes up to the end of a command line, and return the rest."""
        for count, byte in enumerate(data, 1):
            if (line := self._editor.feed(byte, self._profile)) is not None:
                self._output += data[:count] * self._profile["E"]
                self._execute(line, now)
                return data[count:]
        self._output += data * self._profile["E"]
        return b""

    def _execute(self, line: str, now: float) -> None:
        try:
            for command in parse(line):
                self._obey(command, now)
                if self._state in (_State.CONNECTING, _State.DATA):
                    return
                if command.name == "Z":
                    break
        except CommandError:
            self._report(Result.ERROR)
        else:
            self._report(Result.OK)

    def _obey(self, command: Command, now: float) -> None:
        online = self._state is _State.ESCAPED
        match command:
            case Command("A", 0) if not online:
                self._answer(now)
            case Command("D", text=dial_string) if not online and ";" not in dial_string:
                self._dial(dial_string, now)
            case Command("H", 0):
                if self._state is not _State.ON_HOOK:  # it cannot stop a ringing line
                    self._hang_up(now)
            case Command("H", 1) if not online:
                self._hang_up(now)
                self._state = _State.OFF_HOOK
            case Command("O", 0) if online:
                self._enter_data(now)
            case Command("Z", 0):
                self._reset(now)
            case Command("&F", 0):
                self._profile = Profile()
            case Command("&W", 0):
                self._stored = self._profile | {"S1": 0}
            case Command("I"):
                self._output += self._profile.information(_IDENTITY)
            case Command("?", text=register):
                self._output += self._profile.information(f"{self._profile[register]:03}")
            case Command("+", text=text) if text in self._replies:
                if self._replies[text]:
                    self._output += self._profile.information(self._replies[text])
            case _:
                self._profile.set(command)

    def _report(self, result: Result, speed: int = 0) -> None:
        self._output += self._profile.result(result, speed)

    def _reset(self, now: float) -> None:
        if self._state is not _State.ON_HOOK:
            self._hang_up(now)
        self._profile.update(self._stored)

    # Making and ending calls

    def _dial(self, dial_string: str, now: float) -> None:
        # Lifting the hook of a ringing line takes that call, so there is no dial tone.
        dial_tone = self.dial_tone and self._call is None
        self._hang_up(now)
        self._go_off_hook(now)
        profile = self._profile
        listens = profile["X"] in (2, 4) or "W" in dial_string
        dialled = now + (0 if listens else profile["S6"]) + dial_string.count(",") * profile["S8"]
        if dial_tone:
            self._timers.start("call", dialled, partial(self._place_call, digits(dial_string)))
        elif listens:
            self._fail_at(now + profile["S6"], Result.NO_DIALTONE)
        else:
            self._fail_at(dialled + profile["S7"], Result.NO_CARRIER)

    def _place_call(self, number: str, now: float) -> None:
        self._call = self._exchange.dial(self, number, now)
        if self._call.reason is Ending.BUSY and self._profile["X"] >= 3:
            self._fail_at(now + _BUSY_TONE, Result.BUSY)
        else:
            self._timers.start("call", now + self._profile["S7"], self._stop_waiting)

    def _stop_waiting(self, now: float) -> None:
        if self._call and self._call.answered is None and not self._call.reason:
            self._clear(Ending.NO_ANSWER, now)
            self._give_up(Result.NO_ANSWER, now)
        else:
            self._give_up(Result.NO_CARRIER, now)

    def _ring(self, now: float) -> None:
        profile = self._profile
        profile["S1"] = min(profile["S1"] + 1, 255)
        self._report(Result.RING)
        self._timers.start("ring", now + self._settings.ring_period, self._ring)
        self._timers.start("ring count", now + _RING_MEMORY, self._forget_rings)
        ready = not self.mute and (self._dtr or profile["&D"] < 2)
        if ready and 0 < profile["S0"] <= profile["S1"]:
            self._answer(now)

    def _forget_rings(self, now: float) -> None:
        self._profile["S1"] = 0

    def _answer(self, now: float) -> None:
        self._go_off_hook(now)
        self._fail_at(now + self._profile["S7"], Result.NO_CARRIER)
        if call := self._call:
            trained = self._exchange.answer(call, now)
            self._timers.start("training", trained, partial(self._exchange.connect, call))

    def _go_off_hook(self, now: float) -> None:
        self._state = _State.CONNECTING
        self._abortable_from = now + _ABORT_GRACE
        self._editor.abandon()
        self._timers.stop("ring")
        self._forget_rings(now)

    def _fail_at(self, when: float, result: Result) -> None:
        self._timers.start("call", when, partial(self._give_up, result))

    def _give_up(self, result: Result, now: float) -> None:
        self._receive(now)
        self._hang_up(now)
        self._report(result)

    def _hang_up(self, now: float) -> None:
        call, self._call = self._call, None
        self._state = _State.ON_HOOK
        self._outgoing = self._incoming = None
        self._timers.stop("call", "ring", "training", "escape")
        if call:
            reason = Ending.CALLER_HUNG_UP if call.caller == self.number else Ending.CALLED_HUNG_UP
            self._exchange.clear(call, reason, now)

    def _clear(self, reason: Ending, now: float) -> None:
        if self._call:
            self._exchange.clear(self._call, reason, now)

    # Online

    def _enter_data(self, now: float) -> None:
        self._receive(now)
        self._state = _State.DATA
        self._escape = EscapeDetector(now)
        self._report(Result.CONNECT, self._speed)

    def _leave_data(self, now: float) -> None:
        self._receive(now)
        self._state = _State.ESCAPED
        self._timers.stop("escape")
        self._report(Result.OK)

    def _take_data(self, data: bytes, now: float) -> bytes:
        """Send bytes, the escape sequence included, and return those that follow it."""
        assert self._outgoing
        character, guard = self._profile["S2"], self._profile["S12"] / 50
        escape = bytes([character] * 3)
        self._timers.stop("escape")
        if character < 128 and guard and not self._settings.ignore_guard:
            if self._escape.guarded(data, now, escape, guard):
                self._timers.start("escape", now + guard, self._leave_data)
        elif character < 128 and (count := self._escape.unguarded(data, escape)):
            self._outgoing.write(data[:count], now)
            self._leave_data(now)
            return data[count:]
        self._outgoing.write(data, now)
        return b""

    def _receive(self, now: float) -> None:
        if self._incoming:
            data = self._incoming.read(now)
            if self._state is _State.DATA:  # in command mode it is lost
                self._output += data
