"""Receives a batch of files through a sliding window."""

import math
from dataclasses import dataclass, field

from protocol.errors import CallError, RefusedError
from protocol.kermit.channel import Channel, KermitSettings
from protocol.kermit.packets import MAX_SHORT, NUMBERS, Damaged, Packet, counted
from protocol.kermit.parameters import Parameters
from protocol.terminal import byte_rate

MOST_BYTES = 100_000_000  # in a batch
MOST_FILES = 1000


@dataclass
class Incoming:
    """The name and size are only what the sender claims."""

    name: str
    data: bytearray = field(default_factory=bytearray, repr=False)
    size: int | None = None
    text: bool = False


class Receiver:
    """A Conversation. It is silent until a sender begins, and waits for that without limit.

    `files` holds only those that came whole, even after a `failure`.
    """

    def __init__(self, settings: KermitSettings, most_bytes: int = MOST_BYTES) -> None:
        self._channel, self._most_bytes = Channel(settings), most_bytes
        self._rate = byte_rate(settings.baud)
        self._greeting = b""  # our answer to the Send-Init
        # Packets are counted here from the start of the batch, without wrapping.
        self._next = 0  # the first that is missing
        self._frontier = 0  # the first that has neither come nor been asked for
        self._early: dict[int, Packet] = {}
        self._moved_at = self._heard_at = math.inf
        self._shortfall: CallError | None = None
        self.files: list[Incoming] = []
        self.current: Incoming | None = None
        self.size = 0  # bytes of all files so far
        self.finished = False
        self.failure: Exception | None = None

    @property
    def begun(self) -> bool:
        return self._next > 0

    @property
    def expected(self) -> int:
        """What `size` will be after this file, if the sender has said; else 0."""
        file = self.current
        return self.size - len(file.data) + file.size if file and file.size else 0

    def receive(self, data: bytes, now: float) -> None:
        """After a good end it still answers a sender that missed the last acknowledgement."""
        if data and self.begun:
            self._heard_at = now
        try:
            for packet in self._channel.reader.feed(data):
                if self.finished:
                    if isinstance(packet, Packet) and packet.kind == "B":
                        self._answer("Y", packet.number)
                elif isinstance(packet, Damaged):
                    self._damaged(packet.number)
                else:
                    self._take(packet, now)
        except CallError as error:
            self.abort(error)

    def transmit(self, now: float) -> bytes:
        if now >= self._moved_at + self._channel.settings.patience:
            self.abort(CallError(f"nothing got through for {now - self._moved_at:.0f} s"))
        elif now >= self.deadline():
            self._heard_at = now
            self._answer("N", self._next)
        return self._channel.take_output()

    def deadline(self) -> float:
        if self.finished:
            return math.inf
        prompt_at = self._heard_at + 4 + MAX_SHORT / self._rate
        return min(prompt_at, self._moved_at + self._channel.settings.patience)

    def abort(self, reason: Exception) -> None:
        if not self.finished:
            self.finished, self.failure = True, reason
            if self.begun:
                channel = self._channel
                channel.output += channel.spell_text("E", self._next % NUMBERS, str(reason))

    def _take(self, packet: Packet, now: float) -> None:
        ahead = (packet.number - self._next) % NUMBERS
        window = self._channel.terms.window
        if packet.kind == "E":
            words = self._channel.read_text(packet)
            self.finished, self.failure = True, CallError(f"the other Kermit gave up: {words}")
        elif packet.kind == "S" and packet.number == 0 and self._next <= 1:
            self._greet(Parameters.parse(packet.field), now)
        elif packet.kind in "YNS" or not self.begun:
            return  # our own echo, or left over from an earlier transfer
        elif ahead >= NUMBERS - window:
            self._answer("Y", packet.number)
        elif ahead < window:
            self._accept(packet, self._next + ahead, now)

    def _greet(self, theirs: Parameters, now: float) -> None:
        channel = self._channel
        if not self.begun:
            # A sender cannot cut a packet anew, so long ones are a risk on an unknown line.
            length = int(min(max(self._rate / 4, MAX_SHORT), 1000))
            window = int(min(max(8 * self._rate / length, 2), 20))
            ours = Parameters.offer(
                seven_bit=channel.reader.seven_bit, check=3, length=length, window=window
            ).answering(theirs)
            channel.agree(ours, theirs)
            channel.use_check(1)
            self._greeting = channel.spell("Y", 0, ours.field())
            self._next = self._frontier = 1
            self._moved_at = self._heard_at = now
            channel.require_binary()
            channel.use_check(channel.terms.check)
            channel.reader.binary = not channel.reader.seven_bit
        channel.output += self._greeting

    def _accept(self, packet: Packet, place: int, now: float) -> None:
        for missing in range(self._frontier, place):
            self._answer("N", missing)
        self._frontier = max(self._frontier, place + 1)
        if place not in self._early:
            self._early[place], self._moved_at = packet, now
        while not self.finished and self._next in self._early:
            self._apply(self._early.pop(self._next))
            self._next += 1
        self._answer("Y", packet.number)

    def _damaged(self, hint: int | None) -> None:
        """Ask for the packet that it seems to have been: senders count repeats against each."""
        if self.begun and hint is not None:
            place = self._next + (hint - self._next) % NUMBERS
            in_window = place < self._next + self._channel.terms.window
            if in_window and place <= self._frontier and place not in self._early:
                self._frontier = max(self._frontier, place + 1)
                self._answer("N", place)
                return
        if self.begun and not self._early:
            self._answer("N", self._next)

    def _apply(self, packet: Packet) -> None:
        file, channel = self.current, self._channel
        if packet.kind in "FX" and file is None:
            if len(self.files) >= MOST_FILES:
                raise RefusedError(f"the sender has more than {MOST_FILES} files")
            self.current = Incoming(channel.read_text(packet), text=packet.kind == "X")
        elif packet.kind == "A" and file:
            _describe(file, packet.field)
        elif packet.kind == "D" and file:
            data = channel.terms.theirs.decode(packet.field)
            self.size += len(data)
            if self.size > self._most_bytes:
                raise RefusedError(f"the files pass {self._most_bytes:,} bytes; ask for less")
            file.data += data
        elif packet.kind == "Z" and file:
            self._close(file, discard=packet.field.startswith(b"D"))
        elif packet.kind == "B" and file is None:
            self.finished, self.failure = True, self._shortfall
        else:
            raise CallError(f"the other Kermit sent a packet of kind {packet.kind} out of turn")

    def _close(self, file: Incoming, *, discard: bool) -> None:
        self.current = None
        if discard:
            self._shortfall = CallError(f"the other Kermit cancelled {file.name}")
        elif len(file.data) < (file.size or 0):
            self._shortfall = CallError(
                f"{file.name} ended after {len(file.data):,} of {file.size:,} bytes"
            )
        else:
            self.files.append(file)

    def _answer(self, kind: str, place: int) -> None:
        self._channel.output += self._channel.spell(kind, place % NUMBERS)


def _describe(file: Incoming, attributes: bytes) -> None:
    for tag, value in counted(attributes, 1):
        if tag == b'"':
            file.text = value.startswith(b"A")
        elif tag == b"1" and value.isdigit():
            file.size = int(value)
