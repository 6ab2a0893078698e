"""station.toml."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any

from protocol.host.portsettings import PortSettings
from protocol.host.settings import between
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

    def __post_init__(self) -> None:
        if bool(self.kermit_user) != bool(self.kermit_password):
            raise ValueError("give both kermit_user and kermit_password, or neither")


@dataclass(frozen=True)
class BufferSettings:
    size: Annotated[str, _limit] = "30 days"
    sizes: dict[str, Annotated[str, _limit]] = field(default_factory=dict)  # by channel glob
    commit_seconds: Annotated[float, between(0.1, 3600)] = 10.0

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
class Settings:
    station: Annotated[str, parse_station]
    line: LineSettings = LineSettings()
    buffer: BufferSettings = BufferSettings()
    derive: DeriveSettings = DeriveSettings()
    source: list[dict[str, Any]] = field(default_factory=list)
