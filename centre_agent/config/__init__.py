"""The settings in centre.toml. The template beside this file explains each."""

from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Annotated

from centre_agent.config.calling import CallSettings, Limit, Modem, Pull, Repair
from centre_agent.config.detect import DetectSettings, TensorSettings, TriggerSettings
from centre_agent.config.feeds import BulletinSettings, EventSettings, Zone
from centre_agent.config.mail import (
    AlarmSettings,
    MailingList,
    MailServer,
    NewsSettings,
    RequestSettings,
)
from centre_agent.config.rules import FetchRule, Rule, WindowSettings
from centre_agent.config.serving import ArchiveSettings, HttpSettings, SeedLinkSettings
from centre_agent.config.site import SiteSettings
from centre_agent.config.win import Route, WinSettings
from centre_agent.earth.zones import zone
from protocol.host.tcp import checked_address

FILE_NAME = "centre.toml"
TEMPLATE = Path(__file__).with_name(FILE_NAME)


@dataclass(frozen=True)
class Settings:
    name: str = "Seisdial"
    timezone: Zone = "UTC"
    database: str = field(default="centre.db", repr=False)
    shared: str = "."
    listen: Annotated[str, checked_address] | None = None
    modem: list[Modem] = field(default_factory=list)
    calls: CallSettings = field(default_factory=CallSettings)
    limit: list[Limit] = field(default_factory=list)
    pull: list[Pull] = field(default_factory=lambda: [Pull()])
    repair: Repair = field(default_factory=Repair)
    bulletins: BulletinSettings = field(default_factory=BulletinSettings)
    events: EventSettings = field(default_factory=EventSettings)
    fetch: list[FetchRule] = field(
        default_factory=lambda: [FetchRule(min_magnitude=3, max_km=1000)]
    )
    window: WindowSettings = field(default_factory=WindowSettings)
    announce: list[Rule] = field(default_factory=lambda: [Rule(min_magnitude=3)])
    mail: MailServer | None = None
    mailing_list: list[MailingList] = field(default_factory=list)
    news: NewsSettings = field(default_factory=NewsSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    requests: RequestSettings = field(default_factory=RequestSettings)
    win: WinSettings = field(default_factory=WinSettings)
    route: list[Route] = field(default_factory=list)
    trigger: TriggerSettings = field(default_factory=TriggerSettings)
    detect: DetectSettings = field(default_factory=DetectSettings)
    tensor: TensorSettings = field(default_factory=TensorSettings)
    seedlink: SeedLinkSettings = field(default_factory=SeedLinkSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    site: SiteSettings = field(default_factory=SiteSettings)
    archive: ArchiveSettings = field(default_factory=ArchiveSettings)
    version: int = 1

    def __post_init__(self) -> None:
        for table, key, values in (
            ("modem", "port", [modem.port or "" for modem in self.modem]),
            ("mailing_list", "name", [each.name for each in self.mailing_list]),
        ):
            for value in values:
                if values.count(value) > 1:
                    raise ValueError(f"two [[{table}]] have the {key} {value}")
        if not self.mail and (self.requests.senders or any(m.to for m in self.mailing_list)):
            raise ValueError("mail cannot be sent without a server; fill in [mail]")

    @property
    def zone(self) -> tzinfo:
        return zone(self.timezone)
