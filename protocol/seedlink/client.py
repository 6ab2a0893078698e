"""A SeedLink client: bytes and `now` in, packets and commands out."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from protocol.errors import CallError, RefusedError
from protocol.seedlink.packets import Packet, split_packets
from protocol.text import printable
from protocol.times import to_datetime

_KEEP_ALIVE = 20.0  # seconds of quiet before the server is asked for a sign of life
_PATIENCE = 40.0  # for any answer
_LONGEST_REPLY = 1000


class Subscription(NamedTuple):
    """It begins at `sequence`, else at `start`, else with the next record."""

    station: str  # NET.STA
    selectors: tuple[str, ...] = ()
    sequence: int | None = None
    start: int | None = None

    def commands(self) -> Iterator[str]:
        network, station = self.station.split(".")
        yield f"STATION {station} {network}"
        yield from (f"SELECT {selector}" for selector in self.selectors)
        if self.sequence is not None:
            yield f"DATA {self.sequence:06X}"
        elif self.start is not None:
            yield f"TIME {to_datetime(self.start):%Y,%m,%d,%H,%M,%S}"
        else:
            yield "DATA"


class Client:
    """One connection. Its methods raise CallError when that is of no more use."""

    def __init__(self, subscriptions: Sequence[Subscription], now: float) -> None:
        self.server = ""  # its greeting
        self.garbage = 0  # bytes
        self._commands = deque(["HELLO", *(c for s in subscriptions for c in s.commands())])
        self._input, self._output = b"", b"HELLO\r\n"
        self._heard, self._prodded = now, False

    def receive(self, data: bytes, now: float) -> list[Packet]:
        if data:
            self._input += data
            self._heard, self._prodded = now, False
        while self._commands:
            if not self._read_reply():
                return []
        packets, garbage, self._input = split_packets(self._input)
        self.garbage += garbage
        if self._input == b"END" and not packets:
            raise CallError("the SeedLink server has ended the transfer")
        return packets

    def transmit(self, now: float) -> bytes:
        if now >= self.deadline():
            if self._commands or self._prodded:
                raise CallError(
                    f"the SeedLink server has been silent for {now - self._heard:.0f} s"
                )
            self._output, self._prodded = self._output + b"INFO ID\r\n", True
        output, self._output = self._output, b""
        return output

    def deadline(self) -> float:
        if self._commands:
            return self._heard + _PATIENCE
        return self._heard + _KEEP_ALIVE + _PATIENCE * self._prodded

    def _read_reply(self) -> bool:
        command = self._commands[0]
        lines = self._input.split(b"\n", count := 2 if command == "HELLO" else 1)
        reply = printable(lines[0].decode("ascii", "replace"), 80)
        stranger = (
            command == "HELLO" and len(lines) > 1 and not reply.lower().startswith("seedlink")
        )
        if stranger or (len(lines) <= count and len(self._input) > _LONGEST_REPLY):
            raise RefusedError(f"this is no SeedLink server: it says {reply!r}; check the address")
        if len(lines) <= count:
            return False
        self._input = lines[-1]
        self._commands.popleft()
        if command == "HELLO":
            self.server = reply
        elif not reply.startswith("OK"):
            if not command.startswith(("TIME ", "DATA ")):
                raise RefusedError(f"the SeedLink server refuses {command}; check the codes")
            self._commands.appendleft("DATA")  # it cannot go back, and the present is still wanted
        self._output += f"{self._commands[0] if self._commands else 'END'}\r\n".encode()
        return True
