"""What all kinds of port share."""

import logging
import select
from abc import ABC, abstractmethod

from hil.socket import Socket

log = logging.getLogger(__name__)

_MOST_UNREAD = 1 << 16  # bytes kept for a program that is not reading


class Port(ABC):
    """Moves bytes and control lines between a socket and a program, and never blocks.

    Without `control_lines`, the socket's DTR is strapped high and the program always sees DCD.
    """

    url: str  # for pyserial

    def __init__(self, socket: Socket, control_lines: bool) -> None:
        self.socket = socket
        self._control_lines = control_lines
        self._unread = bytearray()
        self._overrun = False

    @property
    def carrier(self) -> bool:
        return self.socket.carrier or not self._control_lines

    def set_dtr(self, level: bool, now: float) -> None:
        self.socket.set_dtr(level or not self._control_lines, now)

    @abstractmethod
    def serve(self, now: float) -> None:
        """Move whatever can be moved, in both directions."""

    @abstractmethod
    def interests(self, now: float) -> dict[int, int]:
        """The poll events, by file descriptor, that call for `serve`."""

    @abstractmethod
    def close(self) -> None: ...

    def _events(self, reading: bool) -> int:
        return select.POLLIN * reading | select.POLLOUT * bool(self._unread)

    def _queue(self, data: bytes) -> None:
        """Keep bytes for the program, or lose them as a UART does when nobody reads."""
        if len(self._unread) < _MOST_UNREAD:
            self._overrun = self._overrun and bool(self._unread)
            self._unread += data
        elif data and not self._overrun:
            self._overrun = True
            log.warning("%s: overrun; the program is not reading", self.url)
