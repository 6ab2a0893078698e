"""The ways in which bytes reach a source."""

import os
import select
import socket
import time
from pathlib import Path
from threading import Event
from typing import Annotated, Any, Protocol, Self
from urllib.parse import urlsplit

from protocol.errors import SeisdialError
from protocol.host.port import Port

_MOST_READS = 256  # at once, so that a flood cannot keep a source from its other duties
_TTY_READ = 2048  # a terminal gives at most 4,095 bytes at once, though more may wait
_CONNECT_SECONDS = 20


class Link(Protocol):
    def read(self, seconds: float) -> bytes:
        """What has arrived, after waiting up to `seconds` for something. Raises if it is dead."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def host_and_port(text: str, port: int) -> tuple[str, int]:
    """From `HOST`, `HOST:PORT` or `:PORT`. No host means this one."""
    try:
        parts = urlsplit("//" + text.strip().rpartition("://")[2])
        return parts.hostname or "127.0.0.1", parts.port or port
    except ValueError:
        raise ValueError(f"{text!r} is not an address; write HOST:PORT") from None


def _address(text: str) -> str:
    host_and_port(text, 0)
    return text


Address = Annotated[str, _address]


class SerialLink(Port):
    def read(self, seconds: float) -> bytes:
        try:
            data = part = self._read(seconds)
            while len(part) >= _TTY_READ and len(data) < _MOST_READS * _TTY_READ:
                data += (part := self._read(0))
            return data
        except OSError:
            raise SeisdialError(f"the port {self.url} has gone; is it unplugged?") from None

    def write(self, data: bytes) -> None:
        self._write(data)

    def close(self) -> None:
        self.__exit__()


class FileLink:
    """A character device, or anything else with a descriptor."""

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        os.set_blocking(descriptor, False)
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)

    @classmethod
    def open(cls, path: Path) -> Self:
        return cls(os.open(path, os.O_RDONLY | os.O_NONBLOCK), str(path))

    @classmethod
    def connect(cls, address: tuple[str, int], stop: Event) -> Self:
        name = "{}:{}".format(*address)
        cause = "no answer"
        for family, kind, _, _, target in _resolve(address, socket.SOCK_STREAM):
            with socket.socket(family, kind) as connection:
                connection.setblocking(False)
                connection.connect_ex(target)
                deadline = time.monotonic() + _CONNECT_SECONDS
                while time.monotonic() < deadline and not stop.is_set():
                    if select.select([], [connection], [], 0.5)[1]:
                        if not (code := connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)):
                            return cls(connection.detach(), name)
                        cause = os.strerror(code)
                        break
        raise SeisdialError(f"cannot connect to {name}: {cause}")

    def read(self, seconds: float) -> bytes:
        if seconds:
            self._poll.poll(seconds * 1000)
        try:
            data = os.read(self._descriptor, 1 << 16)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise SeisdialError(f"{self._name} has failed: {error.strerror}") from None
        if not data:
            raise SeisdialError(f"{self._name} has gone")
        return data

    def write(self, data: bytes) -> None:
        os.write(self._descriptor, data)

    def close(self) -> None:
        os.close(self._descriptor)


class DatagramLink:
    """Gives each datagram as a line of its own, from `sender` only if that is named."""

    def __init__(self, address: tuple[str, int], sender: str | None) -> None:
        family, kind, _, _, local = _resolve(address, socket.SOCK_DGRAM)[0]
        self._senders = sender and {found[4][0] for found in _resolve((sender, 0), kind)}
        self._socket = socket.socket(family, kind)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
            self._socket.bind(local)
        except OSError as error:
            self._socket.close()
            raise SeisdialError(
                "cannot listen on {}:{}: {}".format(*address, error.strerror)
            ) from None
        self._socket.setblocking(False)

    def read(self, seconds: float) -> bytes:
        if seconds:
            select.select([self._socket], [], [], seconds)
        lines = []
        for _ in range(_MOST_READS):
            try:
                data, origin = self._socket.recvfrom(1 << 16)
            except BlockingIOError:
                break
            if not self._senders or origin[0] in self._senders:
                lines.append(data + b"\n")
        return b"".join(lines)

    def write(self, data: bytes) -> None:
        """A datacast takes no replies."""

    def close(self) -> None:
        self._socket.close()


def _resolve(address: tuple[str, int], kind: int) -> list[tuple[Any, ...]]:
    try:
        return list(socket.getaddrinfo(*address, type=kind))
    except (OSError, UnicodeError) as error:
        raise SeisdialError(f"cannot find the host {address[0]}: {error}") from None
