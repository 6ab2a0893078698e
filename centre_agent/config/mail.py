"""What the centre sends, and to whom."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from centre_agent.config.calling import Cron
from centre_agent.config.feeds import Account, checked_url
from centre_agent.config.rules import Rule
from centre_agent.formats.letter import checked_address
from protocol.host.settings import between

Address = Annotated[str, checked_address]
Hours = Annotated[float, between(0)]
Topic = Literal["alerts", "daily", "alarms"]


@dataclass(frozen=True, kw_only=True)
class MailServer(Account):
    sender: Address


@dataclass(frozen=True)
class MailingList:
    name: str
    to: list[Address] = field(default_factory=list)
    webhook: Annotated[str, checked_url] | None = field(default=None, repr=False)
    topics: list[Topic] = field(default_factory=lambda: ["alerts"])
    rule: list[Rule] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not (self.to or self.webhook):
            raise ValueError("give it addresses in `to`, or a webhook")


@dataclass(frozen=True)
class NewsSettings:
    caveat: str = "No seismologist has checked this automatic solution. It may be far off."
    daily_cron: Cron = "15 0 * * *"


@dataclass(frozen=True)
class AlarmSettings:
    silent_hours: Hours = 26.0
    clock_seconds: Annotated[float, between(0)] = 1.0
    overwrite_hours: Annotated[float, between(0, 1e5)] = 6.0
    repeat_hours: Annotated[float, between(0.01, 1e5)] = 24.0


@dataclass(frozen=True)
class RequestSettings:
    senders: list[str] = field(default_factory=list)
    most_mb: Annotated[float, between(0.001, 1000)] = 10.0
    most_per_day: Annotated[int, between(1)] = 50
