"""Runs a Terminal on a pyserial port, in real time."""

import os
import re
import select
import socket
import termios
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Self

import serial

from protocol.errors import CallError, PortTakenError, RefusedError, UsageError
from protocol.host.lockfile import LockFile
from protocol.terminal import Terminal

_TICK = 0.2  # the longest wait for input, so that DCD and a request to stop are noticed
_POLL = 0.02  # the same on a port that cannot be selected on
WRITE_SECONDS = 120.0
_TAKEN = "another program is using it"
_PORT_ERRORS = (OSError, termios.error)  # SerialException is an OSError


class Driver(ABC):
    """Something that carries a Terminal's bytes in real time."""

    url: str
    _has_control_lines = False
    _tick = _TICK

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(*_PORT_ERRORS):
            self._close()

    def drive(self, terminal: Terminal) -> None:
        """Run `terminal` until it has finished. Raises CallError if the port fails."""
        carrier, dtr = None, True
        while True:
            if self._has_control_lines and (level := self._carrier()) not in (carrier, None):
                carrier = level
                terminal.carrier_detect(bool(level), time.monotonic())
            output = terminal.transmit(time.monotonic())
            try:
                if output:
                    self._write(output)
                if self._has_control_lines and terminal.dtr != dtr:
                    self._set_dtr(dtr := terminal.dtr)
                if terminal.finished:
                    return
                data = self._read(min(max(terminal.deadline() - time.monotonic(), 0), self._tick))
            except _PORT_ERRORS as error:
                raise self._failure(error) from None
            if data:
                terminal.receive(data, time.monotonic())

    def listen(self) -> bytes:
        """What comes within a moment, for a line on which we say nothing."""
        try:
            return self._read(_TICK)
        except _PORT_ERRORS as error:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> CallError:
        return CallError(f"{self.url} failed: {describe_port_error(error)}")

    @abstractmethod
    def _read(self, seconds: float) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    def _carrier(self) -> bool | None:
        return None

    def _set_dtr(self, level: bool) -> None:
        raise NotImplementedError


class Port(Driver):
    """Any pyserial URL, behind one interface that says what the transport can really do."""

    def __init__(self, url: str, baud: int, *, rtscts: bool = False) -> None:
        self.url = url
        scheme = url.partition("://")[0].lower() if "://" in url else ""
        if scheme in ("socket", "rfc2217") and not re.search(r"://.+:\d+(\?|/?$)", url):
            raise UsageError(f"cannot use the port {url}; write {scheme}://HOST:PORT")
        self._lock: LockFile | None = None
        try:
            self._lock = None if scheme else LockFile(url)
            self._serial = serial.serial_for_url(url, baud, rtscts=rtscts, do_not_open=True)
            self._selectable = scheme == "socket" or isinstance(self._serial, serial.Serial)
            self._serial.timeout = 0 if self._selectable else _POLL
            if self._selectable:
                self._serial.write_timeout = WRITE_SECONDS
                self._serial.exclusive = True
            self._serial.open()
        except ValueError as error:
            self._unlock()
            raise UsageError(f"cannot use the port {url}: {error}") from None
        except _PORT_ERRORS as error:
            self._unlock()
            cause = describe_port_error(error)
            kind = PortTakenError if cause == _TAKEN else RefusedError
            raise kind(f"cannot open the port {url}: {cause}") from None
        if scheme == "socket":
            with socket.socket(fileno=os.dup(self._serial.fileno())) as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # socket:// and loop:// claim a carrier that they know nothing about.
        self._has_control_lines = scheme not in ("socket", "loop") and self._carrier() is not None

    def _read(self, seconds: float) -> bytes:
        if self._selectable:
            ready, _, _ = select.select([self._serial], [], [], seconds)
            return self._serial.read(1 << 16) if ready else b""
        first = self._serial.read(1) if seconds > 0 else b""
        return first + self._serial.read(self._serial.in_waiting)

    def _write(self, data: bytes) -> None:
        self._serial.write(data)

    def _close(self) -> None:
        try:
            self._serial.close()
        finally:
            self._unlock()

    def _unlock(self) -> None:
        lock, self._lock = self._lock, None
        if lock:
            lock.release()

    def _carrier(self) -> bool | None:
        try:
            return bool(self._serial.cd)
        except _PORT_ERRORS:  # a pseudo-terminal, or a server that reports no lines
            return None

    def _set_dtr(self, level: bool) -> None:
        self._serial.dtr = level


def describe_port_error(error: BaseException) -> str:
    """pyserial wraps the system's reason in words of its own."""
    inner = error.__context__ or error
    if isinstance(inner, BlockingIOError):
        return _TAKEN
    if isinstance(inner, termios.error):
        return "it is not a serial port, or has gone"
    return (inner.strerror if isinstance(inner, OSError) else None) or str(error)
