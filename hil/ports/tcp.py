"""A socket as a TCP port on loopback, for one client at a time."""

import logging
import os
import select
import socket as net
from contextlib import suppress

from hil.line import BUFFER
from hil.ports.base import Port
from hil.socket import Socket
from protocol.errors import UsageError

log = logging.getLogger(__name__)

_HOST = "127.0.0.1"


class TcpPort(Port):
    """Plain bytes, as pyserial's socket:// sends them. DTR is high while a client is connected."""

    _scheme = "socket"
    _read_ahead = 0  # bytes taken from the client beyond what the socket has room for

    def __init__(self, socket: Socket, control_lines: bool, number: int) -> None:
        super().__init__(socket, control_lines)
        try:
            self._listener = net.create_server((_HOST, number))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise UsageError(f"cannot listen on port {number}: {cause}; choose another") from None
        self._listener.setblocking(False)
        self._listener.setsockopt(net.SOL_SOCKET, net.SO_RCVBUF, BUFFER)
        self._client: net.socket | None = None
        self._unsent = bytearray()
        self.url = f"{self._scheme}://{_HOST}:{self._listener.getsockname()[1]}"

    def serve(self, now: float) -> None:
        self._take(now)
        self._accept(now)
        data = self.socket.read(now)
        if self._client:
            self._encode(data)
            if self._unread:
                with suppress(OSError):  # full, or gone, which the next read will tell
                    del self._unread[: self._client.send(self._unread)]
        elif not self._unsent:  # closing a port first lets its output drain
            self.set_dtr(False, now)

    def interests(self, now: float) -> dict[int, int]:
        interests = {self._listener.fileno(): select.POLLIN}
        if self._client and (events := self._events(reading=self._appetite(now) > 0)):
            interests[self._client.fileno()] = events
        return interests

    def close(self) -> None:
        self._drop_client()
        self._listener.close()

    def _greet(self) -> None:
        """A client has connected."""

    def _decode(self, data: bytes, now: float) -> None:
        self._unsent += data

    def _encode(self, data: bytes) -> None:
        self._queue(data)

    def _appetite(self, now: float) -> int:
        return self.socket.room(now) + self._read_ahead - len(self._unsent)

    def _take(self, now: float) -> None:
        if self._client and (appetite := self._appetite(now)) > 0:
            try:
                if data := self._client.recv(appetite):
                    self._decode(data, now)
                else:
                    self._drop_client()
            except BlockingIOError:
                pass
            except OSError:
                self._drop_client()
        self._feed(now)

    def _feed(self, now: float) -> None:
        if self._unsent and (room := self.socket.room(now)):
            self.socket.write(bytes(self._unsent[:room]), now)
            del self._unsent[:room]

    def _accept(self, now: float) -> None:
        try:
            client, _ = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        self._take(now)  # the last client's goodbye may be waiting behind its last bytes
        if self._client:
            log.warning("%s is in use; a second client was turned away", self.url)
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(net.IPPROTO_TCP, net.TCP_NODELAY, 1)
        self._client = client
        self._unsent.clear()
        self.set_dtr(False, now)
        self.socket.read(now)  # what that provoked is not for the newcomer
        self.set_dtr(True, now)
        self._greet()

    def _drop_client(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
        self._unread.clear()
