"""SeedLink, the web services, and how long the archive keeps what."""

from dataclasses import dataclass, field
from typing import Annotated

from centre_agent.config.rules import Globs
from centre_agent.config.win import Endpoint
from protocol.host.settings import between
from protocol.host.tcp import checked_address
from protocol.seedlink.packets import PORT
from protocol.seedlink.selectors import checked_selector, checked_stations


def _checked_server(text: str) -> str:
    return checked_address(text if ":" in text or text.isdecimal() else f"{text}:{PORT}")


@dataclass(frozen=True)
class SeedLinkSource:
    server: Annotated[str, _checked_server]
    stations: list[Annotated[str, checked_stations]] = field(default_factory=lambda: ["*.*"])
    channels: list[Annotated[str, checked_selector]] = field(default_factory=list)
    backfill_hours: Annotated[float, between(0, 10_000)] = 0.0
    version: Annotated[int, between(3, 4)] = 4


@dataclass(frozen=True)
class SeedLinkSettings:
    listen: Endpoint | None = None
    ring_mb: Annotated[float, between(20, 4000)] = 1000.0
    most_clients: Annotated[int, between(1, 10_000)] = 100
    source: list[SeedLinkSource] = field(default_factory=list)
    latency: Annotated[float, between(2, 600)] = 10.0

    @property
    def longest_wait(self) -> float:
        """The seconds that a sample may wait for others to join it. Serving it takes the rest."""
        return self.latency - 1


@dataclass(frozen=True)
class HttpSettings:
    listen: Endpoint | None = None
    most_mb: Annotated[float, between(0.001)] = 1000.0
    most_events: Annotated[int, between(1)] = 20_000
    most_responses: Annotated[int, between(1)] = 5000
    most_spans: Annotated[int, between(1)] = 500_000
    most_per_minute: Annotated[int, between(1)] = 3000
    plot_seconds: Annotated[float, between(0.001, 3600)] = 30.0
    tensor_seconds: Annotated[float, between(0.001, 3600)] = 300.0


@dataclass(frozen=True)
class Retention:
    days: Annotated[float, between(1)]
    streams: Globs = "*"


@dataclass(frozen=True)
class ArchiveSettings:
    least_free_gb: Annotated[float, between(0)] | None = None
    keep: list[Retention] = field(default_factory=list)
