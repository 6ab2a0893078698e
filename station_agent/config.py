"""station.toml."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any

from protocol.hayes import dial_string
from protocol.host.portsettings import PortSettings
from protocol.host.settings import between
from protocol.host.tcp import checked_address
from protocol.segment import exact_rate
from protocol.streams import StreamId, parse_station
from station_agent.buffer.limit import Limit


def _limit(text: str) -> str:
    Limit.parse(text)
    return text


def _credential(text: str) -> str:
    if not (0 < len(text) <= 32 and text.isascii() and text.isprintable()):
        raise ValueError("must be 1 to 32 ASCII characters")
    return text


@dataclass(frozen=True)
class LineSettings(PortSettings):
    direct: bool = False
    kermit: bool = False
    kermit_user: Annotated[str, _credential] | None = None
    kermit_password: Annotated[str, _credential] | None = field(default=None, repr=False)
    power_cycle: str | None = None  # a shell command
    power_cycle_after_hours: Annotated[float, between(0.1)] | None = None

    def __post_init__(self) -> None:
        if bool(self.kermit_user) != bool(self.kermit_password):
            raise ValueError("give both kermit_user and kermit_password, or neither")


@dataclass(frozen=True)
class BufferSettings:
    size: Annotated[str, _limit] = "30 days"
    sizes: dict[str, Annotated[str, _limit]] = field(default_factory=dict)  # by channel glob
    events: Annotated[str, _limit] = "1 day"
    commit_seconds: Annotated[float, between(0.1, 3600)] = 10.0

    @property
    def event_limit(self) -> Limit:
        return Limit.parse(self.events)

    def limit_for(self, stream: StreamId) -> Limit:
        chosen = (size for glob, size in self.sizes.items() if stream.matches_channel(glob))
        return Limit.parse(next(chosen, self.size))


@dataclass(frozen=True)
class DeriveSettings:
    rates: list[Annotated[float, between(1e-4, 1000)]] = field(
        default_factory=lambda: [20, 1, 0.1, 0.01]
    )
    channels: str = "*"

    @property
    def exact_rates(self) -> list[Fraction]:
        return [exact_rate(rate) for rate in self.rates]


@dataclass(frozen=True)
class TriggerSettings:
    enabled: bool = True
    channels: str = "*Z"
    band: list[Annotated[float, between(0.001)]] = field(default_factory=lambda: [1, 10])
    sta: Annotated[float, between(0.01, 600)] = 1.0
    lta: Annotated[float, between(1, 3600)] = 30.0
    on: Annotated[float, between(1)] = 5.0
    off: Annotated[float, between(0.1)] = 1.5
    before: Annotated[float, between(0, 3600)] = 30.0
    after: Annotated[float, between(1, 3600)] = 60.0
    longest: Annotated[float, between(1, 7200)] = 600.0

    def __post_init__(self) -> None:
        if len(self.band) != 2 or self.band[0] >= self.band[1]:
            raise ValueError("band must be two frequencies, the lower first")
        if self.sta >= self.lta or self.off >= self.on:
            raise ValueError("sta must be shorter than lta, and off lower than on")


@dataclass(frozen=True)
class TcpSettings:
    listen: Annotated[str, checked_address] | None = None
    live_seconds: Annotated[float, between(0.1, 15)] = 2.0


@dataclass(frozen=True)
class CallHomeSettings:
    number: Annotated[str, dial_string] | None = None
    address: Annotated[str, checked_address] | None = None
    stay_up: bool = False
    on_trigger: bool = True
    on_alarm: bool = True
    every_hours: Annotated[float, between(0.01)] | None = None
    daily_cap: Annotated[int, between(0)] = 20
    retry_seconds: Annotated[float, between(0.1, 3600)] = 60.0

    def __post_init__(self) -> None:
        if self.number and self.address:
            raise ValueError("give a number or an address, not both")
        if self.stay_up and not self.address:
            raise ValueError("stay_up needs an address")


@dataclass(frozen=True)
class HealthSettings:
    temperature_file: str = "/sys/class/thermal/thermal_zone0/temp"
    voltage_file: str = "/sys/class/power_supply/*/voltage_now"
    volts_per_unit: float = 1e-6
    least_voltage: float | None = None
    most_temperature: float = 80.0
    least_free_mb: float = 50.0


@dataclass(frozen=True)
class Settings:
    station: Annotated[str, parse_station]
    line: LineSettings = LineSettings()
    tcp: TcpSettings = TcpSettings()
    call_home: CallHomeSettings = CallHomeSettings()
    buffer: BufferSettings = BufferSettings()
    derive: DeriveSettings = DeriveSettings()
    trigger: TriggerSettings = TriggerSettings()
    health: HealthSettings = HealthSettings()
    source: list[dict[str, Any]] = field(default_factory=list)
    version: int = 1
