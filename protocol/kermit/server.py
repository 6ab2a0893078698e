"""A read-only Kermit server."""

import hashlib
import hmac
import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from protocol.errors import CallError, SeisdialError, UsageError
from protocol.kermit.channel import Channel, KermitSettings
from protocol.kermit.packets import OPENERS, Damaged, Packet, counted
from protocol.kermit.parameters import MAX_WINDOW, Parameters
from protocol.kermit.sender import Outgoing, Sender
from protocol.token_bucket import TokenBucket

MOST_LOGIN_FAILURES = 3
LONGEST_COMMAND = 1000  # bytes
_MOST_COMMANDS, _SECONDS = 1000, 10
_FAILURE_PAUSE = 1.0  # seconds; a cable cannot be hung up, so guessing must be slow instead

_READ_ONLY = "this server is read-only"
_NO_COMMANDS = "this server runs no commands; see remote help"
_REFUSALS = {
    "S": f"{_READ_ONLY}, and takes no files",
    **dict.fromkeys(("H", "W", "GE"), f"{_READ_ONLY}, and deletes nothing"),
    **dict.fromkeys(("GR", "GK", "Gm", "Gd"), _READ_ONLY),
    **dict.fromkeys(("C", "K", "GP"), _NO_COMMANDS),
    **dict.fromkeys(("GC", "GA"), "this server has no folders; see remote directory"),
    "J": "files are made on request and cannot be resumed; get the rest of the window",
}


class Shelf(Protocol):
    """What a server offers. A SeisdialError's words go to the client, cut to 85 characters."""

    def files(self, names: str) -> Iterable[Outgoing]: ...

    def directory(self, pattern: str) -> Iterable[str]: ...

    def status(self) -> Iterable[str]: ...

    def help(self) -> Iterable[str]: ...


class Login(NamedTuple):
    user: str
    password: str

    def admits(self, user: bytes, password: bytes) -> bool:
        """In a time that tells nothing of either, not even its length."""
        given, known = _digest(user, password), _digest(self.user.encode(), self.password.encode())
        return hmac.compare_digest(given, known)


class Server:
    """A Conversation. It says nothing until a client has sent one sound command."""

    def __init__(
        self, shelf: Shelf, settings: KermitSettings, now: float, login: Login | None = None
    ) -> None:
        self._shelf, self._login = shelf, login
        self._channel = Channel(settings)
        self._sender: Sender | None = None
        self._check = 3
        self._reply = b""  # to the last command, if one packet did for it
        self._admitted = login is None
        self._login_failures = 0
        self._active_at = now
        self._paused_until = -math.inf
        self._files_sent = 0
        self._commands = TokenBucket(_MOST_COMMANDS, _SECONDS)
        self.addressed = False
        self.finished = False
        self.failure: Exception | None = None

    @property
    def proven(self) -> bool:
        return self.addressed and self._admitted

    @property
    def files_sent(self) -> int:
        return self._files_sent + (self._sender.files_sent if self._sender else 0)

    def receive(self, data: bytes, now: float) -> None:
        for packet in self._channel.reader.feed(data):
            if not self.finished and now >= self._paused_until:
                try:
                    self._take(packet, now)
                except Exception as error:
                    self._fail(error, now)

    def transmit(self, now: float) -> bytes:
        if now < self._paused_until and not self.finished:
            return b""
        self._paused_until = -math.inf
        if self._login_failures >= MOST_LOGIN_FAILURES:
            self.abort(CallError(f"{MOST_LOGIN_FAILURES} logins failed"))
        elif self._sender:
            try:
                self._sender.advance(now)
                if self._sender.finished:
                    self._rest(now)
            except Exception as error:
                self._fail(error, now)
                if type(error) is CallError:  # the client has gone
                    self.abort(error)
        elif now >= self.deadline():
            lack = "was silent" if self._admitted else "did not log in"
            self.abort(CallError(f"the caller {lack} for {now - self._active_at:.0f} s"))
        return self._channel.take_output()

    def deadline(self) -> float:
        if self.finished:
            return math.inf
        if self._paused_until > -math.inf:
            return self._paused_until
        if self._sender:
            return self._sender.deadline()
        return self._active_at + self._channel.settings.patience

    def abort(self, reason: Exception) -> None:
        if not self.finished:
            self.finished, self.failure = True, reason
            if self._sender:
                self._fail(reason, self._active_at)

    def _take(self, packet: Packet | Damaged, now: float) -> None:
        if isinstance(packet, Packet) and packet.kind in OPENERS and packet.number == 0:
            self._rest(now)  # a client that begins anew has given up any transfer
            self.addressed, self._reply = True, b""
            if self._commands.admits(now):
                self._obey(packet, now)
            else:
                self._say("E", reason := f"more than {_MOST_COMMANDS} commands in {_SECONDS} s")
                self.abort(CallError(reason))
        elif self._sender:
            self._sender.take(packet, now)
        elif self.addressed:
            self._channel.output += self._prompt(packet)

    def _prompt(self, packet: Packet | Damaged) -> bytes:
        """What to say when a command or its reply has been lost.

        C-Kermit takes a NAK for its own echo and never repeats a command. Only an error spares
        its user minutes of waiting.
        """
        channel = self._channel
        garbled = channel.spell_text("E", 0, "the line garbled that; try it again")
        if isinstance(packet, Damaged):
            hopeless = channel.terms.peer.modern and packet.kind in ("R", "G")
            return garbled if hopeless else channel.spell("N", 0)
        return (self._reply or garbled) if (packet.kind, packet.number) == ("N", 0) else b""

    def _obey(self, packet: Packet, now: float) -> None:
        if packet.kind == "I":
            self._initialise(Parameters.parse(packet.field))
            return
        data = self._channel.terms.theirs.decode(packet.field)
        if len(data) > LONGEST_COMMAND:
            raise UsageError(f"the command is longer than {LONGEST_COMMAND} bytes")
        command = packet.kind + (data[:1].decode("latin-1") if packet.kind == "G" else "")
        first, second, *_ = [value for _, value in counted(data[1:])] + [b"", b""]
        if command in ("GF", "GL", "GX"):
            self._say("Y", "")
            self.finished = True
        elif command == "GI":
            self._log_in(first, second, now)
        elif not self._admitted:
            raise UsageError("log in first, with: remote login USER PASSWORD")
        else:
            files = self._files_for(command, data, first.decode("latin-1"))
            self._sender = Sender(self._channel, files, self._check, now)

    def _initialise(self, theirs: Parameters) -> None:
        channel = self._channel
        ours = Parameters.offer(
            seven_bit=channel.reader.seven_bit, check=3, length=LONGEST_COMMAND, window=MAX_WINDOW
        ).answering(theirs)
        channel.agree(ours, theirs)
        channel.use_check(1)  # until a transfer has begun
        self._check = theirs.check
        channel.output += channel.spell("Y", 0, ours.field())

    def _files_for(self, command: str, data: bytes, argument: str) -> Iterable[Outgoing]:
        match command:
            case "R" | "V":
                return self._shelf.files(data.decode("latin-1"))
            case "O":
                return self._shelf.files(_extended_get(data))
            case "GD":
                return _display(self._shelf.directory(argument))
            case "GQ" | "GU":
                return _display(self._shelf.status())
            case "GH":
                return _display(self._shelf.help())
        raise UsageError(_REFUSALS.get(command, "this server lacks that command; see remote help"))

    def _log_in(self, user: bytes, password: bytes, now: float) -> None:
        if self._login is None:
            self._say("Y", "No login is needed.")
        elif not user:  # the protocol's way to log out
            self._admitted = False
            self._say("Y", "Logged out.")
        elif self._login.admits(user, password):
            self._admitted, self._active_at = True, now
            self._say("Y", "Logged in.")
        else:
            self._admitted = False
            self._login_failures += 1
            self._paused_until = now + _FAILURE_PAUSE
            self._say("E", "wrong user or password")

    def _fail(self, error: Exception, now: float) -> None:
        """End the transaction, and tell the client why unless it was the one to end it."""
        sender, expected = self._sender, isinstance(error, SeisdialError)
        if not (sender and sender.finished):
            words = str(error) if expected else "the server failed; see its log"
            self._say("E", words, sender.number if sender else 0)
        self._rest(now)
        if not expected:
            self.abort(error)

    def _rest(self, now: float) -> None:
        self._files_sent, self._sender = self.files_sent, None
        self._channel.use_check(1)
        if self._admitted:
            self._active_at = now

    def _say(self, kind: str, text: str, number: int = 0) -> None:
        packet = self._channel.spell_text(kind, number, text)
        self._channel.output += packet
        self._reply = b"" if number else packet


def text_file(name: str, lines: Iterable[str], *, display: bool = False) -> Outgoing:
    blocks = (line.encode("ascii", "replace") + b"\r\n" for line in lines)
    return Outgoing(name, blocks, text=True, display=display)


def _display(lines: Iterable[str]) -> list[Outgoing]:
    return [text_file("", lines, display=True)]


def _extended_get(data: bytes) -> str:
    """The names in C-Kermit's `get` with switches."""
    items = dict(counted(data, 1))
    options = int(items[b"O"]) if items.get(b"O", b"").isdigit() else 0
    for bit, command in ((1, "H"), (4, "J")):  # delete, resume
        if options & bit:
            raise UsageError(_REFUSALS[command])
    return items.get(b"F", b"").decode("latin-1")


def _digest(user: bytes, password: bytes) -> bytes:
    return hashlib.sha256(user).digest() + hashlib.sha256(password).digest()
