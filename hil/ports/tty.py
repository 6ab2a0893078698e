"""What a pseudo-terminal and a real device share."""

import os
from contextlib import suppress

from hil.ports.base import Port


class TtyPort(Port):
    """A port behind one non-blocking descriptor, which is None while nothing is at the far end."""

    _descriptor: int | None = None

    def interests(self, now: float) -> dict[int, int]:
        events = self._events(reading=self.socket.room(now) > 0)
        # Poll reports a hang-up unasked, and would spin on it until there is room to read.
        return {self._descriptor: events} if self._descriptor is not None and events else {}

    def _take(self, descriptor: int, now: float) -> None:
        """Pass on what the program wrote. Raises OSError once it has gone and all is read."""
        with suppress(BlockingIOError):
            while (room := self.socket.room(now)) and (data := os.read(descriptor, room)):
                self.socket.write(data, now)
                if len(data) == room:
                    break  # let the other ports have their turn

    def _give(self, now: float) -> None:
        data = self.socket.read(now)
        if self._descriptor is None:
            self._unread.clear()
            return
        self._queue(data)
        if self._unread:
            with suppress(OSError):  # full, or gone, which the next read will tell
                del self._unread[: os.write(self._descriptor, self._unread)]
