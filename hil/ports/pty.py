"""A socket as a pseudo-terminal."""

import os
import select
import termios
import tty
from contextlib import suppress
from pathlib import Path

from hil.ports.tty import TtyPort
from hil.socket import Socket
from protocol.errors import UsageError


class PtyPort(TtyPort):
    """It has no control lines. DTR counts as high while it is open at a speed other than 0."""

    def __init__(self, socket: Socket, control_lines: bool, link: Path | None) -> None:
        super().__init__(socket, control_lines)
        self._master, slave = os.openpty()
        self._slave = Path(os.ttyname(slave))
        tty.setraw(slave)  # its echo would talk back to the modem's
        os.close(slave)
        os.set_blocking(self._master, False)
        self._hang_up = select.poll()
        self._hang_up.register(self._master, select.POLLHUP)
        self._link = link
        self.url = str(link or self._slave)
        if link:
            try:
                self._make_link(link)
            except OSError as error:
                os.close(self._master)
                raise UsageError(f"cannot make the link {link}: {error.strerror}") from None

    def serve(self, now: float) -> None:
        if not self._hang_up.poll(0):
            self._descriptor = self._master
            self.set_dtr(termios.tcgetattr(self._master)[tty.OSPEED] != termios.B0, now)
        try:
            self._take(self._master, now)
        except OSError:
            self.set_dtr(False, now)
            if self._descriptor is not None:
                self._descriptor = None
                self._discard_unread()
        self._give(now)

    def close(self) -> None:
        with suppress(OSError):
            if self._link and self._link.readlink() == self._slave:
                self._link.unlink()
        os.close(self._master)

    def _make_link(self, link: Path) -> None:
        if link.is_symlink() and link.readlink().parent == self._slave.parent:
            link.unlink()  # left by a rig that was killed
        link.symlink_to(self._slave)

    def _discard_unread(self) -> None:
        """A real port forgets its input on closing; this one would keep it for the next user."""
        with suppress(OSError):
            slave = os.open(self._slave, os.O_RDWR | os.O_NOCTTY)
            termios.tcflush(slave, termios.TCIFLUSH)
            os.close(slave)
