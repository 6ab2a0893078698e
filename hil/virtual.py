"""The rig in virtual time: terminals and devices in one loop, with no waiting."""

import math
from collections.abc import Callable
from typing import Any

from hil.cable import Cable, CableEnd
from hil.exchange import Call, Exchange
from hil.line import BATCH, LineSettings
from hil.modem import Modem, ModemSettings
from hil.socket import Socket
from protocol.terminal import Terminal

_MOST_ROUNDS = 10_000  # at one instant


class StuckError(RuntimeError):
    """Virtual time cannot move on. On a real port this would be a busy loop."""


class _Plug:
    """A terminal in a socket, driven as a serial driver would drive it."""

    def __init__(self, terminal: Terminal, socket: Socket, control_lines: bool) -> None:
        self.terminal = terminal
        self.control_lines = control_lines
        self.due = -math.inf
        self.closed = False
        self._socket = socket
        self._carrier: bool | None = None
        self._dtr = True
        self._unsent = bytearray()  # held off by flow control, as in a blocked write

    def serve(self, data: bytes, now: float) -> None:
        terminal, socket = self.terminal, self._socket
        if data:
            terminal.receive(data, now)
        if carrier_changed := self._carrier_changed():
            self._carrier = socket.carrier
            terminal.carrier_detect(self._carrier, now)
        if data or carrier_changed or self.due <= now:
            self._unsent += terminal.transmit(now)
        if self._unsent and (room := socket.room(now)):
            socket.write(bytes(self._unsent[:room]), now)
            del self._unsent[:room]
        if self.control_lines and terminal.dtr != self._dtr:
            self._dtr = terminal.dtr
            socket.set_dtr(self._dtr, now)
        self.closed = terminal.finished and not self._unsent

    def deadline(self, now: float) -> float:
        self.due = math.inf if self.terminal.finished else self.terminal.deadline()
        if self._carrier_changed():
            return now
        return min(self.due, now + BATCH) if self._unsent else self.due

    def _carrier_changed(self) -> bool:
        return self.control_lines and self._socket.carrier != self._carrier


class Bench:
    """Cables, and modems on one exchange, for terminals to be plugged into."""

    def __init__(self) -> None:
        self.now = 0.0
        self.exchange = Exchange()
        self._plugs: dict[Socket, _Plug | None] = {}

    @property
    def calls(self) -> list[Call]:
        return self.exchange.calls

    def cable(self, settings: LineSettings | None = None) -> tuple[CableEnd, CableEnd]:
        ends = Cable(settings or LineSettings(), self.now).ends
        self._plugs.update(dict.fromkeys(ends))
        return ends

    def modem(self, number: str, line: LineSettings | None = None, **options: Any) -> Modem:
        """A modem with `options` from `ModemSettings`.

        A call runs over the called modem's line, or the caller's if that has none.
        """
        modem = Modem(self.exchange, str(number), ModemSettings(line, **options))
        self._plugs[modem] = None
        return modem

    def plug(self, terminal: Terminal, socket: Socket, control_lines: bool = True) -> None:
        """Replace what is in `socket`. DTR rises, and without control lines it stays high."""
        self.unplug(socket)
        self._plugs[socket] = _Plug(terminal, socket, control_lines)
        socket.set_dtr(True, self.now)

    def unplug(self, socket: Socket) -> None:
        """Close the port, which drops DTR. A terminal that has finished is unplugged too."""
        plug, self._plugs[socket] = self._plugs[socket], None
        if plug and plug.control_lines:
            socket.set_dtr(False, self.now)

    def run(self, until: Callable[[], bool] | None = None, seconds: float = 3600.0) -> bool:
        """Let time pass, and return whether `until` came true before `seconds` ran out."""
        end = self.now + seconds
        for plug in filter(None, self._plugs.values()):
            plug.due = self.now  # it may have been given work since the last run
        rounds = 0
        while True:
            self._serve()
            if until and until():
                return True
            due = self._deadline()
            if due <= self.now:
                rounds += 1
                if rounds > _MOST_ROUNDS:
                    raise StuckError(self._describe_deadlock())
            elif due > end or due == math.inf:
                if self.now == end or end == math.inf:
                    return False
                self.now = end
            else:
                self.now, rounds = due, 0

    def _serve(self) -> None:
        now = self.now
        for socket, plug in self._plugs.items():
            data = socket.read(now)
            if plug:
                plug.serve(data, now)
                if plug.closed:
                    self.unplug(socket)

    def _deadline(self) -> float:
        due = math.inf
        for socket, plug in self._plugs.items():
            due = min(due, socket.deadline(), plug.deadline(self.now) if plug else due)
        return due

    def _describe_deadlock(self) -> str:
        late = [plug.terminal for plug in self._plugs.values() if plug and plug.due <= self.now]
        if late:
            return f"at {self.now:.6f} s the deadline of {late[0]!r} does not advance"
        return f"at {self.now:.6f} s a terminal and its modem answer each other without end"
