"""What a bulletin says of an earthquake, whichever format it came in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.metadata import Position, position
from centre_agent.formats.picks import CLIPPED, Arrival, Pick
from protocol.errors import FormatError

UNKNOWN = math.nan  # the latitude and longitude of an event that has only been picked
UNNAMED = "unknown"  # the author of a magnitude that is not its origin's, and has no name
_68_PERCENT = 1.878  # standard deviations, in three dimensions


class SemiAxis(NamedTuple):
    km: float
    direction: Axis


class Magnitude(NamedTuple):
    value: float
    type: str = ""
    author: str = ""

    def credit(self, origin_author: str) -> str:
        """The `magnitude_author` of an origin that is shown with it."""
        return "" if self.author == origin_author else self.author or UNNAMED


class Verdict(NamedTuple):
    """An operator's, on an event. Who gave it and when are not known of the oldest."""

    state: Literal["accepted", "rejected"]
    author: str = ""
    time: int | None = None


@dataclass(frozen=True)
class Hypocentre:
    """An origin with its magnitudes. The catalogue's preferred one also sums up its event."""

    time: int
    latitude: float
    longitude: float
    depth: float | None = None  # km
    magnitude: float | None = None
    magnitude_type: str = ""
    author: str = ""
    reference: str = ""  # the author's own name for the event
    issued: int | None = None
    reviewed: bool = False  # people have read it, here or elsewhere
    withdrawn: bool = False
    stations: int | None = None
    p_readings: int | None = None
    s_readings: int | None = None
    rms: float | None = None  # seconds
    gap: float | None = None  # degrees
    mechanism: Mechanism | None = None
    locality: str = ""  # the region, in the author's words
    region: str = ""  # and in ours
    mechanism_uncertainty: float | None = None  # degrees
    mechanism_grade: str = ""
    covariance: tuple[float, ...] = ()  # km²: nn, ne, nd, ee, ed, dd
    evidence: float | None = None  # that its picks are an earthquake's, if we found it
    picks: tuple[Pick, ...] = field(default=(), compare=False, repr=False)
    arrivals: tuple[Arrival, ...] = field(default=(), compare=False, repr=False)
    event_type: str = ""  # one of event_types.TYPES, if it is told
    magnitude_author: str = ""  # if it is not the origin's
    other_magnitudes: tuple[Magnitude, ...] = field(default=(), compare=False)
    read_by: str = ""  # the agencies whose picks we located it from, if no analyst's is among them
    verdict: Verdict | None = None
    has_news: bool = False  # something has come or gone since it was accepted
    is_outdated: bool = False  # what it rests on has been undone
    least_magnitude: float | None = None  # by clipped channels, if no sound one gives ML or Mv

    @classmethod
    def of_picks(cls, picks: Sequence[Pick]) -> "Hypocentre":
        """Until it is located, it goes by an early pick: not the first, which may be wrong."""
        times = sorted(pick.time for pick in picks)
        return cls(times[len(times) // 8], UNKNOWN, UNKNOWN, picks=tuple(picks))

    @property
    def errors(self) -> tuple[float | None, float | None]:
        """Standard errors in km: of the epicentre in its worst direction, and of the depth."""
        if not self.covariance:
            return None, None
        nn, ne, _, ee, _, dd = self.covariance
        worst = (nn + ee) / 2 + math.hypot((nn - ee) / 2, ne)
        return round(math.sqrt(abs(worst)), 3), round(math.sqrt(abs(dd)), 3)

    @property
    def is_placed(self) -> bool:
        return not math.isnan(self.latitude)

    @property
    def is_accepted(self) -> bool:
        return self.verdict is not None and self.verdict.state == "accepted"

    @property
    def is_checked(self) -> bool:
        """Whether a person has seen the solution, and not just the picks that it is from."""
        return self.is_accepted or (self.reviewed and not self.read_by)

    @property
    def magnitudes(self) -> tuple[Magnitude, ...]:
        """The preferred one first."""
        if self.magnitude is None:
            return self.other_magnitudes
        author = "" if self.magnitude_author == UNNAMED else self.magnitude_author or self.author
        return Magnitude(self.magnitude, self.magnitude_type, author), *self.other_magnitudes

    @property
    def may_be_large(self) -> bool:
        """Whether all that is known of its size is a lower bound, and perhaps our own Md."""
        is_rough = self.magnitude_type == "Md" and not self.magnitude_author
        return self.least_magnitude is not None and (self.magnitude is None or is_rough)

    @property
    def clipped_channels(self) -> list[str]:
        """Those whose amplitudes count in no magnitude, as NET.STA.LOC.CHA."""
        return sorted({f"{p.station}.{p.channel}" for p in self.picks if p.note == CLIPPED})

    @property
    def ellipsoid(self) -> list[SemiAxis]:
        """Within which the source lies with a chance of 68%. The longest axis is first."""
        if not self.covariance:
            return []
        matrix = np.array(self.covariance)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        variances, vectors = np.linalg.eigh(matrix)
        lengths = _68_PERCENT * np.sqrt(np.maximum(variances, 0))
        return [SemiAxis(float(lengths[n]), Axis.along(vectors[:, n])) for n in (2, 1, 0)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __post_init__(self) -> None:
        if self.is_placed or not math.isnan(self.longitude):
            vars(self)["longitude"] = position(self.latitude, self.longitude).longitude
        else:  # a NaN is equal only to itself, so all unplaced events share one
            vars(self).update(latitude=UNKNOWN, longitude=UNKNOWN)
        if self.magnitude_author == self.author or self.magnitude is None:
            vars(self)["magnitude_author"] = ""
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
    sites: dict[str, Position] = field(default_factory=dict)  # by its picks' names for them
    withdrawals: list[tuple[str, int | None]] = field(default_factory=list)  # reference, issued
    problems: list[str] = field(default_factory=list)  # what had to be skipped
    notes: list[str] = field(default_factory=list)  # what the user should know of the rest
    details: list[str] = field(default_factory=list)  # for people: how the file was read
    pick_file: bytes = b""  # as it came, if it is WIN's, which has more than the catalogue keeps
