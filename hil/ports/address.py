"""The one-string description of a port, as in rig files and on the command line."""

import re
from pathlib import Path
from typing import NamedTuple

from hil.ports.base import Port
from hil.ports.device import DevicePort
from hil.ports.pty import PtyPort
from hil.ports.rfc2217 import Rfc2217Port
from hil.ports.tcp import TcpPort
from hil.socket import Socket

FORMS = "pty[:LINK], rfc2217[:PORT], socket[:PORT] or device:PATH[@BAUD]"


class Address(NamedTuple):
    kind: str
    path: str = ""
    number: int = 0  # the TCP port, or a device's speed

    @classmethod
    def parse(cls, text: str) -> "Address":
        text = text.strip()
        kind, _, rest = ("device", "", text) if text.startswith("/dev/") else text.partition(":")
        kind = kind.lower()
        if kind == "pty":
            return cls(kind, rest)
        if kind == "device" and (match := re.fullmatch(r"([^@]+)(?:@([1-9][0-9]{1,6}))?", rest)):
            return cls(kind, match[1], int(match[2] or 9600))
        if kind in ("rfc2217", "socket"):
            match = re.fullmatch(r"(?://(?:127\.0\.0\.1|localhost):)?([0-9]{0,5})", rest)
            if not match or int(match[1] or 0) > 65_535:
                raise ValueError(f"{text!r} is not a TCP port on loopback; write {kind}:7001, say")
            return cls(kind, number=int(match[1] or 0))
        raise ValueError(f"{text!r} is not a port; write {FORMS}")

    def open(self, socket: Socket, control_lines: bool, folder: Path) -> Port:
        """A relative path starts from `folder`."""
        path = (folder / Path(self.path).expanduser()).absolute()
        if self.kind == "pty":
            return PtyPort(socket, control_lines, path if self.path else None)
        if self.kind == "device":
            return DevicePort(socket, control_lines, path, self.number)
        server = Rfc2217Port if self.kind == "rfc2217" else TcpPort
        return server(socket, control_lines, self.number)
