"""How earthquakes are found in the waveforms, and their sources."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from centre_agent.config.feeds import Period, checked_url
from centre_agent.config.rules import Globs
from protocol.host.settings import between

Seconds = Annotated[float, between(0, 3600)]
Ratio = Annotated[float, between(1, 1e6)]
Hertz = Annotated[float, between(0.01, 1000)]
Count = Annotated[int, between(1, 10_000)]
Scale = Literal["ML", "Mv", "Md"]


@dataclass(frozen=True)
class Group:
    name: str
    stations: Globs
    quorum: Count | None = None

    def __post_init__(self) -> None:
        if len(self.name.split()) != 1:
            raise ValueError("a group's name is one word")


@dataclass(frozen=True)
class Peer:
    url: str
    poll_seconds: Period = 10.0

    def __post_init__(self) -> None:
        try:
            checked_url(self.url)
        except ValueError as error:
            raise ValueError(f"the url {error}") from None


@dataclass(frozen=True)
class TriggerSettings:
    channels: Globs = "?H?,?L?,?N?,?P?"
    low: Hertz = 5.0
    high: Hertz = 25.0
    sta: Annotated[float, between(0.01, 100)] = 0.5
    lta: Annotated[float, between(1, 3600)] = 30.0
    on: Ratio = 4.0
    off: Ratio = 2.0
    hold: Seconds = 2.0
    quorum: Count = 3
    pre: Annotated[float, between(5, 3600)] = 20.0
    post: Seconds = 30.0
    longest: Annotated[float, between(10, 3600)] = 120.0
    wait: Annotated[float, between(2, 600)] = 30.0
    group: list[Group] = field(default_factory=list)
    peer: list[Peer] = field(default_factory=list)

    def __post_init__(self) -> None:
        for low, high in (("low", "high"), ("sta", "lta"), ("off", "on")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")


@dataclass(frozen=True)
class DetectSettings:
    live: bool = True
    picker: str = "seisdial"
    min_stations: Annotated[int, between(3, 10_000)] = 3
    min_evidence: Annotated[float, between(0, 1e4)] = 16.0
    magnitudes: list[Scale] = field(default_factory=lambda: ["ML", "Mv", "Md"])
    core_percent: Annotated[float, between(1, 100)] = 20.0


@dataclass(frozen=True)
class TensorSettings:
    min_magnitude: float = 3.5
    subevents_from: float = 6.0
    model: str | None = None
    full: bool = False
