"""A SeedLink client: bytes and `now` in, packets and commands out."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from protocol.errors import CallError, RefusedError
from protocol.seedlink.packets import SEQUENCES, Packet, split_packets, split_packets_v4
from protocol.seedlink.selectors import Selector
from protocol.text import printable
from protocol.times import to_datetime

_KEEP_ALIVE = 20.0  # seconds of quiet before the server is asked for a sign of life
_PATIENCE = 40.0  # for any answer
_LONGEST_REPLY = 1000
_MOST_GARBAGE = 1_000_000  # bytes with no packet among them


class Subscription(NamedTuple):
    """It begins at `sequence`, or failing that at `start`, else with the next record."""

    station: str  # NET.STA
    selectors: tuple[str, ...] = ()
    sequence: int | None = None
    start: int | None = None

    def commands(self, version: int) -> Iterator[str]:
        network, station = self.station.split(".")
        start = self.start is not None and to_datetime(self.start)
        if version == 4:
            yield f"STATION {network}_{station}"
            yield from (
                f"SELECT {'!' * s.is_negated}{s.glob}" for s in map(Selector.v3, self.selectors)
            )
            sequence = ("ALL" if start else "") if self.sequence is None else self.sequence
            yield f"DATA {sequence} {f'{start:%Y-%m-%dT%H:%M:%SZ}' if start else ''}".rstrip()
            return
        yield f"STATION {station} {network}"
        yield from (f"SELECT {selector}" for selector in self.selectors)
        time = f" {start:%Y,%m,%d,%H,%M,%S}" if start else ""
        if self.sequence is not None:
            yield f"DATA {self.sequence % SEQUENCES:06X}{time}"
        else:
            yield f"TIME{time}" if time else "DATA"


class Client:
    """One connection. Its methods raise CallError when that is of no more use.

    It asks for the `subscriptions` once it knows the version: the highest that both ends have.
    If it `is_lenient`, a station that the server refuses costs only itself.
    """

    def __init__(
        self,
        subscriptions: Callable[[int], Iterable[Subscription]],
        now: float,
        version: int = 3,
        *,
        is_lenient: bool = False,
    ) -> None:
        self.server = ""  # its greeting
        self.version = version
        self.garbage = 0  # bytes
        self.refused: list[str] = []  # commands
        self._subscriptions, self._is_lenient = subscriptions, is_lenient
        self._commands, self._accepted = deque(["HELLO"]), 0
        self._input, self._output = b"", b"HELLO\r\n"
        self._heard, self._prodded = now, False
        self._fruitless = 0  # bytes

    def receive(self, data: bytes, now: float) -> list[Packet]:
        if data:
            self._input += data
            self._heard, self._prodded = now, False
        while self._commands:
            if not self._read_reply():
                return []
        split = split_packets_v4 if self.version == 4 else split_packets
        packets, garbage, self._input = split(self._input)
        self.garbage += garbage
        self._fruitless = 0 if packets else self._fruitless + garbage
        if self._fruitless > _MOST_GARBAGE:
            raise CallError(f"the SeedLink server has sent {_MOST_GARBAGE:,} bytes and no packet")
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
            self._greeted(lines[0].decode("ascii", "replace"))
        elif reply.startswith("OK"):
            self._accepted += command.startswith("STATION")
        else:
            self._refused(command)
        self._output += f"{self._commands[0] if self._commands else 'END'}\r\n".encode()
        return True

    def _greeted(self, greeting: str) -> None:
        self.server = printable(greeting, 80)
        self.version = 4 if self.version == 4 and "SLPROTO:4.0" in greeting.split() else 3
        if self.version == 4:
            self._commands += ["SLPROTO 4.0", "USERAGENT Seisdial/1.0"]
        for subscription in self._subscriptions(self.version):
            self._commands += subscription.commands(self.version)

    def _refused(self, command: str) -> None:
        if command.startswith(("TIME ", "DATA ")):
            self._commands.appendleft("DATA")  # it cannot go back, and the present is still wanted
            return
        is_station = self._is_lenient and command.startswith("STATION")
        while is_station and self._commands and not self._commands[0].startswith("STATION"):
            self._commands.popleft()
        if is_station and (self._commands or self._accepted):
            self.refused.append(command)
        elif not command.startswith("USERAGENT"):
            raise RefusedError(f"the SeedLink server refuses {command}; check the codes")
