"""Sends a batch of files through a sliding window."""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from protocol.errors import CallError
from protocol.kermit.channel import Channel
from protocol.kermit.pace import Pace
from protocol.kermit.packets import NUMBERS, Damaged, Packet
from protocol.kermit.parameters import MAX_WINDOW, Parameters

BINARY, TEXT = b'""B8', b'"#AMJ'  # the type attribute: 8-bit bytes, or lines that end in CR LF
_LONGEST_REPLY = 1000
_MOST_BACKOFF = 4.0
_FAREWELLS = 4  # tries of the last packet; a peer whose answer was lost has stopped listening


class Outgoing(NamedTuple):
    """`blocks` is read only as the line has room, so a file need never exist whole."""

    name: str
    blocks: Iterable[bytes]
    text: bool = False
    display: bool = False  # for the peer's screen, not its disk


@dataclass
class _Flight:
    """A packet that is not yet acknowledged. Serials count every transmission."""

    kind: str
    packet: bytes
    first_at: float
    first_serial: int
    delivered_then: int
    last_at: float = 0.0
    last_serial: int = 0
    tries: int = 0


class Sender:
    """Writes to its channel's output. `take` and `advance` raise CallError if the batch fails."""

    def __init__(self, channel: Channel, files: Iterable[Outgoing], check: int, now: float) -> None:
        self._channel, self._pace = channel, Pace()
        self._flights: dict[int, _Flight] = {}  # by packet number, the oldest first
        self._serials = count()
        self._now = self._moved_at = self._timer_from = now
        self._backoff = 1.0
        self._reply = self._cancel = b""
        self._steps = self._batch(files, check)
        self.number = 0  # of the next packet
        self.files_sent = 0
        self.finished = False

    def take(self, packet: Packet | Damaged, now: float) -> None:
        self._now = now
        if isinstance(packet, Damaged):
            if len(self._flights) == 1:
                self._asked_again(self._oldest)
        elif packet.kind == "E":
            self.finished = True
            raise CallError(f"the other Kermit gave up: {self._channel.read_text(packet)}")
        elif packet.kind == "Y" and packet.number in self._flights:
            self._acknowledged(packet)
        elif packet.kind == "N" and self._flights:
            self._refused(packet.number)

    def advance(self, now: float) -> None:
        self._now = now
        if self._flights and now >= self.deadline():
            if now >= self._moved_at + self._channel.settings.patience:
                raise CallError(f"nothing got through for {now - self._moved_at:.0f} s")
            self._backoff = min(self._backoff * 1.4, _MOST_BACKOFF)
            self._repeat(self._oldest)
        next(self._steps, None)

    def deadline(self) -> float:
        if self.finished:
            return math.inf
        timeout = self._backoff * self._pace.timeout(self._unanswered)
        return min(self._timer_from + timeout, self._moved_at + self._channel.settings.patience)

    def _batch(self, files: Iterable[Outgoing], check: int) -> Generator[None, None, None]:
        channel = self._channel
        offer = Parameters.offer(
            seven_bit=channel.reader.seven_bit,
            check=check,
            length=_LONGEST_REPLY,
            window=MAX_WINDOW,
        )
        yield from self._exchange("S", offer.field())
        channel.agree(offer, Parameters.parse(self._reply))
        for file in files:
            yield from self._file(file)
            if self._cancel == b"Z":
                break
        yield from self._exchange("B")
        self.finished = True

    def _file(self, file: Outgoing) -> Generator[None, None, None]:
        if not file.text:
            self._channel.require_binary()
        self._cancel = b""
        yield from self._exchange("X" if file.display else "F", file.name)
        if self._channel.terms.attributes:
            yield from self._exchange("A", TEXT if file.text else BINARY)
            if self._reply.startswith(b"N"):
                self._cancel = b"X"
        if not self._cancel:
            yield from self._data(file.blocks)
        while self._flights:
            yield
        yield from self._exchange("Z", b"D" if self._cancel else b"")
        self.files_sent += not (self._cancel or file.display)

    def _data(self, blocks: Iterable[bytes]) -> Generator[None, None, None]:
        terms, source, ready = self._channel.terms, iter(blocks), bytearray()
        while True:
            while not self._has_room():
                yield
            if self._cancel:
                return
            room = min(self._pace.room(terms.window), terms.room)
            reach = 4 * room  # runs pack more than one byte into a character
            while len(ready) < reach and (block := next(source, None)) is not None:
                ready += block
            if not ready:
                return
            packet, taken = self._channel.spell_data(self.number, bytes(ready[:reach]), room)
            del ready[:taken]
            self._launch("D", packet)

    def _exchange(self, kind: str, content: bytes | str = b"") -> Generator[None, None, None]:
        """Send one packet alone, and wait for its acknowledgement."""
        if isinstance(content, str):
            self._launch(kind, self._channel.spell_text(kind, self.number, content))
        else:
            self._launch(kind, self._channel.spell(kind, self.number, content))
        while self._flights:
            yield

    @property
    def _oldest(self) -> int:
        return next(iter(self._flights))

    @property
    def _unanswered(self) -> int:
        return sum(len(flight.packet) for flight in self._flights.values())

    def _has_room(self) -> bool:
        if not self._flights:
            return True
        within_window = (self.number - self._oldest) % NUMBERS < self._channel.terms.window
        return within_window and self._unanswered < self._pace.flight

    def _launch(self, kind: str, packet: bytes) -> None:
        if not self._flights:
            self._timer_from = self._now
        flight = _Flight(kind, packet, self._now, next(self._serials), self._pace.delivered)
        self._flights[self.number] = flight
        self.number = (self.number + 1) % NUMBERS
        self._emit(flight)

    def _emit(self, flight: _Flight) -> None:
        flight.last_at, flight.last_serial = self._now, next(self._serials)
        flight.tries += 1
        self._channel.output += flight.packet

    def _repeat(self, number: int) -> None:
        """A packet cannot be cut anew, since it may have arrived. Only later ones shrink."""
        flight = self._flights[number]
        if flight.kind == "B" and flight.tries >= _FAREWELLS:
            del self._flights[number]
            return
        if number == self._oldest:
            self._timer_from = self._now
        self._pace.lost(len(flight.packet))
        self._emit(flight)

    def _asked_again(self, number: int) -> None:
        flight = self._flights[number]
        if flight.tries == 1 or self._now - flight.last_at >= self._pace.round_trip / 2:
            self._repeat(number)  # else the request crossed the last repeat

    def _refused(self, number: int) -> None:
        oldest = self._oldest
        if number in self._flights:
            self._asked_again(number)
        elif number != self.number:
            return
        elif self._channel.terms.window == 1 and self._flights[oldest].kind not in "SA":
            self._acknowledged(Packet("Y", oldest))  # it asks for the next, so it has this one
        else:
            self._asked_again(oldest)

    def _acknowledged(self, ack: Packet) -> None:
        flight = self._flights.pop(ack.number)
        self._moved_at = self._timer_from = self._now
        self._backoff, self._reply = 1.0, ack.field
        seconds = self._now - flight.first_at
        self._pace.arrived(
            len(flight.packet), flight.delivered_then, seconds, repeated=flight.tries > 1
        )
        if flight.kind == "D" and ack.field[:1] in (b"X", b"Z"):
            self._cancel = ack.field[:1]
        # The line keeps order: what went before this one was lost, or its answer was.
        for number, other in self._flights.items():
            if other.last_serial < flight.first_serial:
                self._repeat(number)
