"""The settings in centre.toml."""

from dataclasses import dataclass, field
from typing import Annotated

from protocol.host.portsettings import PortSettings
from protocol.host.tcp import checked_address

FILE_NAME = "centre.toml"

TEMPLATE = """\
# Settings of a Seisdial centre. Each is shown with its default; remove the # to change it.

# The SQLite file for everything but samples, relative to this folder. Keep it on a local disk.
# database = "centre.db"

# Where `run` takes stations' calls over TCP. It has no default; a port alone is for this computer.
# listen = "0.0.0.0:18100"

# A modem to call stations with. Repeat the table for each; a call takes the first that is free.
# [[modem]]
# port = "/dev/ttyUSB0"  # no default: a device, or a pyserial URL such as rfc2217://host:2217
# baud = 9600
# path = "8bit"          # or "xonxoff" or "7bit", if the path needs it; the same at both ends
# rtscts = false         # hardware flow control
# init = []              # commands that your modem needs first, such as "AT+CBST=7,0,1"
# silence = 60           # seconds without progress before hanging up
# answer = false         # true: `run` keeps this modem for the stations' own calls
"""


@dataclass(frozen=True)
class Modem(PortSettings):
    answer: bool = False


@dataclass(frozen=True)
class Settings:
    database: str = "centre.db"
    listen: Annotated[str, checked_address] | None = None
    modem: list[Modem] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not all(modem.port for modem in self.modem):
            raise ValueError("every [[modem]] needs a port")
