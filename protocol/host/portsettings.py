"""How an agent reaches the line: the settings that both agents' files share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from protocol.host.settings import between
from protocol.link.frames import LinePath
from protocol.session import Nonces, SessionSettings
from protocol.terminal import FASTEST_BAUD, SLOWEST_BAUD

Baud = Annotated[int, between(SLOWEST_BAUD, FASTEST_BAUD)]
Silence = Annotated[float, between(1, 86_400)]  # seconds


def at_command(text: str) -> str:
    if not (text.upper().startswith("AT") and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} is not a modem command; it must begin with AT")
    return text


@dataclass(frozen=True)
class PortSettings:
    port: str | None = None
    baud: Baud = 9600
    path: LinePath = "8bit"
    rtscts: bool = False
    init: list[Annotated[str, at_command]] = field(default_factory=list)
    silence: Silence = 60.0

    def session(self, connect_speed: int | None, nonce: Nonces) -> SessionSettings:
        """The line is no faster than the port, nor than the modem says it is."""
        baud = min(self.baud, connect_speed or self.baud)
        return SessionSettings(self.path, baud, self.silence, nonce)


def port_from(folder: Path, port: str) -> str:
    """A relative path starts from `folder`. A URL stays as it is."""
    return port if "://" in port else str((folder / port).absolute())
