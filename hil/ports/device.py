"""A socket on a real serial port, for equipment at the end of a null-modem cable."""

import errno
import logging
import os
import termios
from contextlib import suppress
from pathlib import Path

import serial

from hil.ports.tty import TtyPort
from hil.socket import Socket
from protocol.errors import UsageError

log = logging.getLogger(__name__)

_REOPEN_SECONDS = 1.0


class DevicePort(TtyPort):
    """The cable brings the equipment's DTR to our DSR, and our DTR to its DCD."""

    def __init__(self, socket: Socket, control_lines: bool, path: Path, baud: int) -> None:
        super().__init__(socket, control_lines)
        self.url = str(path)
        self._serial = serial.Serial(baudrate=baud, exclusive=True)
        self._serial.port = self.url
        self._reopen_at = 0.0
        try:
            self._open()
        except (OSError, ValueError, termios.error) as error:
            number = getattr(error, "errno", None)
            cause = os.strerror(number) if number else f"not a serial port for {baud} bit/s"
            cause = "another program is using it" if number == errno.EAGAIN else cause
            raise UsageError(f"cannot open {path}: {cause}") from None

    def serve(self, now: float) -> None:
        if self._descriptor is None and now >= self._reopen_at:
            self._reopen_at = now + _REOPEN_SECONDS
            with suppress(OSError, ValueError, termios.error):
                self._open()
                log.info("%s is back", self.url)
        if self._descriptor is not None:
            try:
                self._copy_control_lines(now)
                self._take(self._descriptor, now)
            except OSError:
                log.warning("%s has gone; waiting for it to come back", self.url)
                self.set_dtr(False, now)
                self.close()
        self._give(now)

    def close(self) -> None:
        self._descriptor = None
        self._serial.close()

    def _open(self) -> None:
        self._serial.open()
        self._descriptor = self._serial.fileno()

    def _copy_control_lines(self, now: float) -> None:
        try:
            ready = self._serial.dsr
            if self._serial.dtr != self.carrier:
                self._serial.dtr = self.carrier
        except OSError as error:
            if error.errno not in (errno.ENOTTY, errno.EINVAL):
                raise
            ready = True  # it has no control lines
        self.set_dtr(ready, now)
