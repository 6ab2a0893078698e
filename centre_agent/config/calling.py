"""When the centre calls, and how often it tries."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated

from cronsim import CronSim, CronSimError

from centre_agent.config.rules import Globs, Priority, Seconds
from protocol.host.portsettings import PortSettings
from protocol.host.settings import between


def _checked_cron(text: str) -> str:
    try:
        CronSim(text, datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(
            f"{text!r} is not a cron time ({str(error).lower()}); "
            'write minute, hour, day, month and weekday, as in "0 6 * * *"'
        ) from None
    return text


def minutes_of(hours: str) -> tuple[int, int]:
    """From when to when, in minutes after midnight."""
    clock = r"([01]?\d|2[0-3]|24(?!:(?!00)))(?::([0-5]\d))?"  # nothing after 24:00
    match = re.fullmatch(rf"{clock}[-\u2013]{clock}", hours.replace(" ", ""))
    if not match:
        raise ValueError(f'{hours!r} is not a time of day; write it like "22:00-06:00"')
    a, b, c, d = (int(group or 0) for group in match.groups())
    return 60 * a + b, 60 * c + d


def _checked_hours(text: str) -> str:
    minutes_of(text)
    return text


Cron = Annotated[str, _checked_cron]
Minutes = Annotated[float, between(0, 1e9)]


@dataclass(frozen=True)
class Modem(PortSettings):
    answer: bool = False
    dial: bool = True

    def __post_init__(self) -> None:
        if not self.port:
            raise ValueError("every [[modem]] needs a port")


@dataclass(frozen=True)
class CallSettings:
    tries: Annotated[int, between(1)] = 20
    retry_seconds: Seconds = 60.0
    settle_seconds: Seconds = 3.0
    triggers: bool = True


@dataclass(frozen=True)
class Pull:
    cron: Cron = "0 6 * * *"
    stations: Globs = "*"
    channels: Globs = "V??"
    hours: Annotated[float, between(0, 10_000)] | None = None
    priority: Priority = 20


@dataclass(frozen=True)
class Repair:
    channels: Globs = "V??"
    days: Annotated[float, between(0, 10_000)] = 30.0


@dataclass(frozen=True)
class Limit:
    stations: Globs = "*"
    hours: list[Annotated[str, _checked_hours]] = field(default_factory=list)
    minutes_per_day: Minutes | None = None
    minutes_per_month: Minutes | None = None
    together: bool = False
