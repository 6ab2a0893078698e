"""What a bulletin says of an earthquake, whichever format it came in."""

from dataclasses import dataclass, field

from centre_agent.earth.mechanism import Mechanism
from centre_agent.formats.metadata import position
from protocol.errors import FormatError


@dataclass(frozen=True)
class Hypocentre:
    time: int
    latitude: float
    longitude: float
    depth: float | None = None  # km
    magnitude: float | None = None
    magnitude_type: str = ""
    author: str = ""
    reference: str = ""  # the author's own name for the event
    issued: int | None = None
    reviewed: bool = False
    withdrawn: bool = False
    stations: int | None = None
    p_readings: int | None = None
    s_readings: int | None = None
    rms: float | None = None  # seconds
    gap: float | None = None  # degrees
    mechanism: Mechanism | None = None
    locality: str = ""  # the region, in the author's words
    region: str = ""  # and in ours

    def __post_init__(self) -> None:
        object.__setattr__(self, "longitude", position(self.latitude, self.longitude).longitude)
        for name, low, high in (
            ("depth", -15, 1000),
            ("magnitude", -6, 10),
            ("stations", 0, 10**6),
            ("p_readings", 0, 10**6),
            ("s_readings", 0, 10**6),
            ("rms", 0, 10**6),
            ("gap", 0, 360),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise FormatError(f"the {name} must be from {low} to {high}, not {value:g}")


@dataclass
class Bulletin:
    kind: str
    is_list: bool = True  # and so has each event once, where a run of messages may revise its own
    hypocentres: list[Hypocentre] = field(default_factory=list)
    withdrawals: list[tuple[str, int | None]] = field(default_factory=list)  # reference, issued
    problems: list[str] = field(default_factory=list)  # what had to be skipped
    notes: list[str] = field(default_factory=list)  # what the user should know of the rest
