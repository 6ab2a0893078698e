"""The description of a rig, as a rig file gives it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated

from hil.digitizers.base import DigitizerSettings
from hil.digitizers.fixture import address_of
from hil.exchange import digits
from hil.line import LineSettings
from hil.modem import ModemSettings
from hil.ports.address import Address
from protocol.host.settings import suggest
from protocol.streams import parse_station


def checked_port(text: str) -> str:
    Address.parse(text)
    return text


def _checked_number(text: str) -> str:
    if not digits(text) or text.strip("0123456789*#+-(). "):
        raise ValueError(f"{text!r} is not a telephone number")
    return text


PortText = Annotated[str, checked_port]
Number = Annotated[str, _checked_number]


@dataclass(frozen=True, kw_only=True)
class RigModem(ModemSettings):
    number: Number
    port: PortText = "pty"
    control_lines: bool = True


@dataclass(frozen=True)
class RigCable:
    a: PortText = "pty"
    b: PortText = "pty"
    line: LineSettings = field(default_factory=LineSettings)


@dataclass(frozen=True)
class RigLogger:
    on: str  # the name of the port that it takes
    files: list[str]
    station: Annotated[str, parse_station] | None = None
    user: str = "seismo"
    password: str = "quake"
    kermit: list[str] = field(default_factory=list)  # commands to run before each send


@dataclass(frozen=True)
class RigExchange:
    busy: list[Number] = field(default_factory=list)
    unanswered: list[Number] = field(default_factory=list)


@dataclass(frozen=True)
class RigSettings:
    """A modem's or a digitizer's port has its name. A cable's are NAME.a and NAME.b."""

    modem: dict[str, RigModem] = field(default_factory=dict)
    cable: dict[str, RigCable] = field(default_factory=dict)
    exchange: RigExchange = field(default_factory=RigExchange)
    logger: dict[str, RigLogger] = field(default_factory=dict)
    digitizer: dict[str, DigitizerSettings] = field(default_factory=dict)
    version: int = 1

    def __post_init__(self) -> None:
        ports = [(name, modem.port) for name, modem in self.modem.items()]
        for name, cable in self.cable.items():
            ports += [(f"{name}.a", cable.a), (f"{name}.b", cable.b)]
        if not ports and not self.digitizer:
            raise ValueError(
                "the rig is empty; add a [modem.NAME], [cable.NAME] or [digitizer.NAME]"
            )
        paths = [Address.parse(port).path for _, port in ports]
        for name, digitizer in self.digitizer.items():
            try:
                paths.append(address_of(name, digitizer).path)
            except ValueError as error:
                raise ValueError(f"digitizer.{name}.port: {error}") from None
        _refuse_twins("modems have the number", [digits(m.number) for m in self.modem.values()])
        _refuse_twins("ports have the name", [*(name for name, _ in ports), *self.digitizer])
        _refuse_twins("ports have the path", list(filter(None, paths)))
        _refuse_twins("loggers are on the port", [logger.on for logger in self.logger.values()])
        for name, logger in self.logger.items():
            if logger.on not in dict(ports):
                advice = suggest(logger.on, dict(ports))
                raise ValueError(f"logger.{name}.on: there is no port {logger.on}; {advice}")


def _refuse_twins(what: str, values: list[str]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{count} {what} {value}; give each its own")
