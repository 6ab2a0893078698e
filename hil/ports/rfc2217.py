"""A socket as an RFC 2217 server, which carries DTR and DCD."""

import logging
import struct
from typing import cast

from serial.rfc2217 import IAC, PortManager, Serial

from hil.ports.tcp import TcpPort

log = logging.getLogger(__name__)


class _Uart:
    """The serial port, and the connection, that pyserial's PortManager takes itself to serve.

    Speed and framing are acknowledged and no more: the line keeps its own pace.
    """

    baudrate, bytesize, parity, stopbits = 9600, 8, "N", 1
    xonxoff = rtscts = break_condition = ri = False
    rts = cts = dsr = dtr = True

    def __init__(self, carrier: bool, unread: bytearray, unsent: bytearray) -> None:
        self.cd = carrier
        self.write = unread.extend
        self.reset_output_buffer = unsent.clear

    def reset_input_buffer(self) -> None:
        """Input goes to the client as it comes, so there is none to purge."""


class Rfc2217Port(TcpPort):
    _scheme = "rfc2217"
    _read_ahead = 1 << 16  # commands travel among the data, and must not wait behind it

    def _greet(self) -> None:
        self._uart = _Uart(self.carrier, self._unread, self._unsent)
        stand_in = cast(Serial, self._uart)
        self._telnet = PortManager(stand_in, stand_in)

    def _decode(self, data: bytes, now: float) -> None:
        # In pieces that end at each IAC, so that DTR changes at its place among the data.
        *pieces, last = data.split(IAC)
        for piece in (*(piece + IAC for piece in pieces), last):
            dtr = self._uart.dtr
            try:
                payload = b"".join(self._telnet.filter(piece))
            except (KeyError, TypeError, struct.error):
                log.warning("%s: dropped a client for a malformed RFC 2217 command", self.url)
                self._drop_client()
                return
            if self._uart.dtr != dtr:
                self._feed(now)
                self.set_dtr(self._uart.dtr, now)
            self._unsent += payload

    def _encode(self, data: bytes) -> None:
        self._queue(data.replace(IAC, IAC + IAC))
        self._uart.cd = self.carrier
        self._telnet.check_modem_lines()
