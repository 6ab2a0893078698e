"""The same calls over TCP, for cellular and satellite IP."""

import logging
import re
import socket
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from protocol.calls import Caller, Start
from protocol.errors import CallError, RefusedError
from protocol.host.port import WRITE_SECONDS, Driver, describe_port_error
from protocol.token_bucket import TokenBucket, TokenBuckets, caller_of

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 30.0
_TICK = 0.5
_MOST_FAILURES = 30  # a minute, from one address: calls that end with nothing proven

Reception = Callable[[], tuple[Start, Callable[[], object]]]
"""Gives, for a new connection, the start of its conversation and what to call at its end."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """`HOST:PORT`, `[IPv6]:PORT`, or a port alone for loopback."""
        match = re.fullmatch(r"(?:\[(.+)\]:|([^:/\s]+):)?([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65_535:
            raise ValueError(f"{text!r} is not an address; write HOST:PORT")
        return cls(match[1] or match[2] or "127.0.0.1", int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def checked_address(text: str) -> str:
    return str(Address.parse(text))


def listening_socket(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = describe_port_error(error).partition(" (")[0]
        raise RefusedError(f"cannot listen on {address}: {cause}") from None


class Connection(Driver):
    _tick = 1.0  # there is no DCD to watch, and a centre may have hundreds

    def __init__(self, connected: socket.socket, peer: Address) -> None:
        self._socket, self.url = connected, f"the connection with {peer}"
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @classmethod
    def to(cls, address: Address) -> "Connection":
        try:
            return cls(socket.create_connection(address, _CONNECT_SECONDS), address)
        except (OSError, UnicodeError) as error:
            raise CallError(f"cannot connect to {address}: {describe_port_error(error)}") from None

    def hold(self, call: Caller) -> None:
        """Run one conversation, which learns of it if the connection fails, and close."""
        with self:
            try:
                self.drive(call)
            except CallError as error:
                call.drop(error)

    def _read(self, seconds: float) -> bytes:
        self._socket.settimeout(seconds)
        try:
            data = self._socket.recv(1 << 16)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise OSError("it was closed")
        return data

    def _write(self, data: bytes) -> None:
        self._socket.settimeout(WRITE_SECONDS)
        self._socket.sendall(data)

    def _close(self) -> None:
        self._socket.close()


class Listener:
    """Gives each connection a thread, up to `most` at once.

    Only calls that prove nothing count against an address, since many stations may share one.
    """

    def __init__(self, address: Address, most: int, answer: Reception) -> None:
        self._most, self._answer = most, answer
        self._socket = listening_socket(address)
        self._socket.settimeout(_TICK)
        self.address = Address(*self._socket.getsockname()[:2])
        self._calls: dict[threading.Thread, tuple[Caller, str]] = {}
        self._failures = TokenBuckets(_MOST_FAILURES, 60)
        self._warnings = TokenBucket(1, 60)

    def run(self, stopped: threading.Event) -> None:
        log.info("listening on %s", self.address)
        with self._socket:
            while not stopped.is_set():
                try:
                    connected, peer = self._socket.accept()
                    self._take(Connection(connected, Address(*peer[:2])), caller_of(peer[0]))
                except TimeoutError:
                    self._forget_ended(time.monotonic())
                except OSError as error:  # out of descriptors, or a caller that left at once
                    log.debug("could not take a connection: %s", error)
                    stopped.wait(_TICK)
        for call, _ in self._calls.values():
            call.stop()
        for thread in self._calls:
            thread.join()

    def _forget_ended(self, now: float) -> None:
        for thread in [thread for thread in self._calls if not thread.is_alive()]:
            call, caller = self._calls.pop(thread)
            if not call.proven:
                self._failures[caller].spend(now)

    def _objection(self, caller: str, now: float) -> str | None:
        if len(self._calls) >= self._most:
            return f"{self._most} calls are up"
        if self._failures[caller].is_spent(now):
            return f"{_MOST_FAILURES} of its calls in a minute proved no key"
        unproven = sum(each == caller and not call.proven for call, each in self._calls.values())
        if 2 * unproven >= self._most:
            return f"{unproven} of its calls have yet to prove a key"
        return None

    def _take(self, connection: Connection, caller: str) -> None:
        self._forget_ended(now := time.monotonic())
        if objection := self._objection(caller, now):
            level = logging.WARNING if self._warnings.admits(now) else logging.DEBUG
            with connection:
                log.log(level, "turned away %s: %s", connection.url, objection)
            return
        start, ended = self._answer()
        call = Caller(start, None)

        def hold() -> None:
            connection.hold(call)
            ended()

        thread = threading.Thread(target=hold, daemon=True)
        self._calls[thread] = call, caller
        thread.start()
