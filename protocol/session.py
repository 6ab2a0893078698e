"""A call's conversation: the greeting, the proof of the key, then authenticated messages.

Either agent may be the caller. What is asked and answered is up to the `Party` at each end.
"""

import hmac
import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from protocol import keys, messages, wire
from protocol.errors import CallError, FormatError, RefusedError
from protocol.link import packets
from protocol.link.frames import Deframer, Frame, LinePath, alphabet
from protocol.link.link import Link
from protocol.link.packets import Greeting, Kind, Poll
from protocol.link.receiver import MAX_MESSAGE
from protocol.messages import Bye, Message
from protocol.terminal import byte_rate
from protocol.text import printable

VERSION = 1
_ECHO = 4  # bytes of the caller's nonce that tie an answer to its Hello
_GREETING_SECONDS = 20.0
_QUIET_SECONDS = 5.0
_MOST_TRIES = 3
_FEW_FRAMES = 3000  # bytes
_GREETINGS = 200  # bytes: room for a Hello and its answer
_MOST_UNPROVEN = 1 << 17  # bytes from a caller, beside what its first message takes

Nonces = Callable[[int], bytes]
"""Gives so many fresh random bytes. Only a simulation has reason to pass its own."""


class Party(Protocol):
    """The agent behind one end of a session. It is consulted only once the key is proven."""

    @property
    def finished(self) -> bool:
        """There is nothing left to ask or to wait for."""

    def handle(self, message: Message, now: float) -> None: ...

    def next_message(self, room: int, now: float) -> Message | None:
        """What to send now, if anything. Bulk data is best cut to `room` bytes."""

    def deadline(self) -> float:
        """When it may next have something to send unprompted."""


@dataclass(frozen=True)
class SessionSettings:
    path: LinePath = "8bit"
    baud: int = 9600  # the line is no faster than this, and may be much slower
    silence: float = 60.0  # seconds without progress before hanging up
    nonce: Nonces = secrets.token_bytes


class Session(ABC):
    """A Conversation. When it has finished, `failure` says why, unless all went well."""

    _answerer: bool

    def __init__(self, settings: SessionSettings, now: float) -> None:
        self._settings = settings
        self._letters = alphabet(settings.path)
        self._deframer = Deframer(self._letters)
        self.link = self._new_link()
        self.station = ""
        self.proven = False  # the peer holds the key
        self.finished = False
        self.failure: Exception | None = None
        self.bytes_received = 0
        self._party: Party | None = None
        self._seals: tuple[keys.Seal, keys.Seal] | None = None  # ours, theirs
        self._greeted_at: float | None = None
        self._moved, self._moved_at = 0, now

    def receive(self, data: bytes, now: float) -> None:
        self.bytes_received += len(data)
        try:
            for frame in self._deframer.feed(data):
                if not self.finished:
                    self._take(frame, now)
        except Exception as error:  # whatever it was, the call must still be hung up
            self.abort(error)

    def transmit(self, now: float) -> bytes:
        output = self.link.transmit(now)
        try:
            if not self.finished:
                self._check_progress(now)
            while not self.finished and self._offer(now):
                output += self.link.transmit(now)
        except Exception as error:
            self.abort(error)
        return output + self.link.transmit(now)

    def deadline(self) -> float:
        if self.finished:
            return math.inf
        due = min(self.link.sender.deadline(), self._moved_at + self._patience())
        if self.proven and self._party and self.link.sender.wants_message:
            return min(due, self._party.deadline())
        return due

    def abort(self, reason: Exception) -> None:
        if not self.finished:
            self.failure = reason
            self._part()

    @abstractmethod
    def _greeted(self, greeting: Greeting, now: float) -> None: ...

    def _new_link(self) -> Link:
        return Link(self._letters, byte_rate(self._settings.baud), answerer=self._answerer)

    def _agree(self, key: bytes, transcript: bytes) -> None:
        ours = keys.Seal(key, transcript, from_answerer=self._answerer)
        self._seals = ours, keys.Seal(key, transcript, from_answerer=not self._answerer)

    def _answer_heard(self, now: float) -> None:
        if self._greeted_at is not None:
            self.link.pace.round_trip_seen(now - self._greeted_at)
            self._greeted_at = None

    def _take(self, frame: Frame, now: float) -> None:
        try:
            packet = packets.unpack(frame.body, from_answerer=not self._answerer)
        except FormatError:
            return
        if isinstance(packet, Greeting):
            self._greeted(packet, now)
        if self._seals is None or self._party is None:
            if self._answerer and isinstance(packet, Poll):
                self.link.greet(Greeting(Kind.REFUSAL, wire.dump([b"", "no call is open"])))
            return  # left over from an earlier call
        if not isinstance(packet, Greeting):
            self._answer_heard(now)
        for sealed in self.link.receive(packet, frame, now):
            # A caller's first message is its proof: only the key's holder could have sealed it.
            text = self._seals[1].verify(sealed)
            self.proven = True
            message = messages.decode(text, self.station)
            if isinstance(message.body, Bye):
                self.finished = True
                return
            self._party.handle(message, now)

    def _offer(self, now: float) -> bool:
        """Pass the link the party's next message, if it has room for one."""
        if not (self.proven and self._party):
            return False
        if self._party.finished:
            self._part()
        elif self.link.sender.wants_message:
            room = self.link.sender.message_size - keys.TAG_SIZE - messages.ENVELOPE
            if message := self._party.next_message(room, now):
                self._send(message)
                return True
        return False

    def _send(self, message: Message) -> None:
        assert self._seals
        text = messages.encode(message)
        if len(text) + keys.TAG_SIZE > MAX_MESSAGE:
            raise RefusedError("too many gaps to list in one message; ask for a shorter window")
        self.link.sender.send(self._seals[0].apply(text))

    def _part(self) -> None:
        """Say goodbye once and wait for no answer: the peer also notices a silent line."""
        if self.proven:
            self._send(Message(0, Bye()))
        self.finished = True

    def _patience(self) -> float:
        """The time-out, lengthened on a slow line by what a few frames take."""
        frames = _FEW_FRAMES / byte_rate(self._settings.baud)
        silence = self._settings.silence
        return frames + (silence if self.proven else min(silence, _GREETING_SECONDS))

    def _check_progress(self, now: float) -> None:
        if self.proven and self.link.bytes_moved != self._moved:
            self._moved, self._moved_at = self.link.bytes_moved, now
        if now >= self._moved_at + self._patience():
            seconds = f"{now - self._moved_at:.0f} s"
            if self.proven:
                raise CallError(f"nothing got through for {seconds}")
            if self._answerer:
                raise CallError(f"the caller proved no key within {seconds}")
            raise RefusedError(
                f"no greeting within {seconds}; check that the agent at the other end runs, "
                "and that both ends agree on port, speed and path"
            )


class CallingSession(Session):
    _answerer = False

    def __init__(
        self, station: str, key: bytes, party: Party, settings: SessionSettings, now: float
    ) -> None:
        super().__init__(settings, now)
        self.station, self._key, self._party = station, key, party
        self._nonce = settings.nonce(keys.NONCE_SIZE)
        self._hello = wire.dump([VERSION, self._nonce, station])
        self._greeted_at = self._nudge_at = now
        self._hello_interval = 1 + _GREETINGS / byte_rate(settings.baud)

    def receive(self, data: bytes, now: float) -> None:
        super().receive(data, now)
        if data and self.proven:
            self._nudge_at = now + _QUIET_SECONDS

    def transmit(self, now: float) -> bytes:
        if now >= self._nudge_at and not self.finished:
            if self.proven:
                self.link.sender.poll()  # an agent that has restarted will say so
            else:
                self.link.greet(Greeting(Kind.HELLO, self._hello))
            self._nudge_at = now + (_QUIET_SECONDS if self.proven else self._hello_interval)
        return super().transmit(now)

    def deadline(self) -> float:
        return math.inf if self.finished else min(super().deadline(), self._nudge_at)

    def _greeted(self, greeting: Greeting, now: float) -> None:
        if self.proven:
            if greeting.kind is Kind.REFUSAL:
                raise CallError("the other end has restarted")
            return
        fields = wire.load(greeting.text)
        if wire.row(fields, bytes)[0] != self._nonce[:_ECHO]:
            return  # the answer to an earlier call
        if greeting.kind is Kind.REFUSAL:
            reason = printable(wire.row(fields, bytes, str)[1])
            raise RefusedError(f"the call for {self.station} was refused: {reason}")
        version = wire.row(fields, bytes, int)[1]
        if version != VERSION:  # before the proof, which another version may make otherwise
            raise RefusedError(
                f"the other end chose link protocol version {version}, and this Seisdial speaks "
                f"only {VERSION}; upgrade the older end"
            )
        _, _, nonce, proof = wire.row(fields, bytes, int, bytes, bytes)
        transcript = _transcript(self._hello, version, nonce)
        if not hmac.compare_digest(proof, keys.proof(self._key, transcript)):
            raise RefusedError(
                f"wrong key: the two ends hold different keys for {self.station}; "
                "add the station again with its own station.key"
            )
        self._agree(self._key, transcript)
        self._answer_heard(now)
        self.proven, self._moved_at = True, now


class AnsweringSession(Session):
    """`admit` gives the key and a fresh party for the station that a caller names, or None."""

    _answerer = True

    def __init__(
        self,
        admit: Callable[[str], tuple[bytes, Party] | None],
        settings: SessionSettings,
        now: float,
    ) -> None:
        super().__init__(settings, now)
        self._admit = admit
        self._hello = b""
        self._tries = 0
        self._answer = Greeting(Kind.REFUSAL, b"")
        self._unproven = 0  # bytes

    def receive(self, data: bytes, now: float) -> None:
        super().receive(data, now)
        self._unproven = 0 if self.proven else self._unproven + len(data)
        # Looking for frames in rubbish is costly, and TCP can bring a great deal of it.
        if self._unproven > _MOST_UNPROVEN + 4 * self.link.receiver.bytes_arrived:
            self.abort(CallError(f"the caller sent {self._unproven:,} bytes and proved no key"))

    def _greeted(self, greeting: Greeting, now: float) -> None:
        if greeting.kind is not Kind.HELLO:
            return
        if greeting.text != self._hello:
            # A cable has no carrier, so a new Hello is the only sign that a new call has begun.
            self._tries = 1 if self.proven else self._tries + 1
            if self._tries > _MOST_TRIES:
                raise CallError("the caller keeps greeting and proves no key")
            self._hello = greeting.text
            self._greeted_at = self._moved_at = now
            self.link, self.proven, self._seals = self._new_link(), False, None
            self._answer = self._consider(greeting.text)
        if not self.proven:
            self.link.greet(self._answer)

    def _consider(self, hello: bytes) -> Greeting:
        offered, their_nonce, station = wire.row(wire.load(hello), int, bytes, str)
        echo = their_nonce[:_ECHO]
        if offered < VERSION:
            reason = f"protocol version {offered} is unknown; this end speaks {VERSION}"
            return Greeting(Kind.REFUSAL, wire.dump([echo, reason]))
        admitted = self._admit(station)
        if admitted is None:
            reason = "that station is not known at this number or port"
            return Greeting(Kind.REFUSAL, wire.dump([echo, reason]))
        self.station, (key, self._party) = station, admitted
        nonce = self._settings.nonce(keys.NONCE_SIZE)
        transcript = _transcript(hello, VERSION, nonce)
        self._agree(key, transcript)
        welcome = [echo, VERSION, nonce, keys.proof(key, transcript)]
        return Greeting(Kind.WELCOME, wire.dump(welcome))


def _transcript(hello: bytes, version: int, nonce: bytes) -> bytes:
    return hello + wire.dump([version, nonce])
