"""Readings of a seismogram, whoever made them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from protocol.errors import FormatError

ARRIVALS = ("P", "S", "X")  # the last is an arrival of no known phase
FIRST_MOTION = "FM"  # a polarity without a time of its own
CODA_END = "F"
PEAK_VELOCITY = "AV"  # vertical, in m/s, as WIN reads it
WOOD_ANDERSON = "IAML"  # in nm, as IASPEI defines it
RAW_AMPLITUDE = "M"  # in an agency's own terms, which are in the note
DELETED = "deleted"  # the note of one that an analyst has struck out
CLIPPED = "clipped"  # of an amplitude that is only a lower bound, and so is not usable
NEW_TIME, NEW_POLARITY = "time changed", "polarity changed"  # of one that says only that

_CODE_SECONDS = (0.02, 0.04, 0.08, 0.16)  # for P, and twice that for S
_FIRST_PHASES = {"P", "PG", "PN", "PB", "P*", "S", "SG", "SN", "SB", "S*"}


class Rank(IntEnum):
    """Of two readings of one phase at one station, the higher counts."""

    AUTOMATIC = 0
    AGENCY = 1
    ANALYST = 2


@dataclass(frozen=True)
class Pick:
    station: str  # NET.STA, or its author's name for it
    phase: str
    time: int
    uncertainty: float | None = None  # seconds
    polarity: int = 0  # 1 is up
    onset: str = ""  # I sharp, E gradual
    channel: str = ""  # LOC.CHA, or as much as is known: 01.HH, 01.
    is_usable: bool = True  # else its author gave it no weight
    amplitude: float | None = None
    score: float | None = None  # a picker's confidence, from 0 to 1
    azimuth: float | None = None  # of the ray, if its author gave it
    takeoff: float | None = None
    note: str = ""
    author: str = ""
    rank: Rank = Rank.AUTOMATIC

    @property
    def is_deleted(self) -> bool:
        return not self.is_usable and self.note == DELETED

    def __post_init__(self) -> None:
        if not self.station:
            raise FormatError("the station is missing")
        for name, high in (("uncertainty", 1e4), ("amplitude", 1e15), ("takeoff", 180)):
            if (value := getattr(self, name)) is not None and not 0 <= value <= high:
                raise FormatError(f"the {name} must be from 0 to {high:g}, not {value:g}")


class Arrival(NamedTuple):
    """How a pick stands to an origin."""

    station: str
    phase: str
    residual: float  # seconds, observed less computed
    distance: float  # km from the epicentre
    azimuth: float
    takeoff: float  # from straight down
    uncertainty: float  # seconds, with the model's share
    weight: float  # what an outlier has left, of 1


def plain_phase(name: str) -> str:
    """P or S for whatever comes first of each. Other phases are X, and are not located with."""
    name = name.upper()
    if name in (FIRST_MOTION, CODA_END, PEAK_VELOCITY, WOOD_ANDERSON, RAW_AMPLITUDE):
        return name
    bare = name[1:] if name[:1] in ("I", "E") else name
    return bare[0] if bare in _FIRST_PHASES else "X"


def uncertainty_of_code(code: int, phase: str) -> float | None:
    """Of HYPO71's weight codes. None from 4 on: such a pick is not used."""
    return _CODE_SECONDS[code] * (2 if phase == "S" else 1) if code < len(_CODE_SECONDS) else None


def first_arrival(picks: Iterable[Pick]) -> int | None:
    """The earliest P, else the earliest arrival of any kind."""
    found = ((pick.phase != "P", pick.time) for pick in picks if pick.phase in ARRIVALS)
    return min(found, default=(True, None))[1]
