"""SEED names for stations and streams."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import lru_cache

from protocol.errors import FormatError

# What miniSEED 2 has room for. Codes become file names, so nothing else may pass.
_CODE = "[A-Za-z0-9_-]"
_STATION = re.compile(rf"{_CODE}{{0,2}}\.{_CODE}{{1,5}}")
_CHANNEL = re.compile(rf"{_CODE}{{0,2}}\.{_CODE}{{1,3}}")
# SEED 2.4, appendix A: the least rate of each band, and its letter for a broadband and for a
# short-period sensor. L, V and U are "about" 1, 0.1 and 0.01 Hz.
_BANDS = (
    (1000, "FG"),
    (250, "CD"),
    (80, "HE"),
    (10, "BS"),
    (1.001, "MM"),
    (0.32, "LL"),
    (0.032, "VV"),
    (0.001, "UU"),
    (0.0001, "RR"),
    (0.00001, "PP"),
    (0, "TT"),
)
_SHORT_PERIOD = "GDES"


@lru_cache(1024)
def band_code(rate: Fraction, like: str) -> str:
    """The band letter for `rate`, on the kind of sensor that the channel code `like` names."""
    letters = next(letters for least, letters in _BANDS if rate >= Fraction(str(least)))
    return letters[like[0] in _SHORT_PERIOD]


def parse_station(text: str) -> str:
    """Check a `NET.STA` that a user typed, and return it in capitals."""
    code = text.strip().upper()
    if not _STATION.fullmatch(code) or code.startswith("."):
        raise FormatError(
            f"{text!r} is not a station code; write NET.STA, with at most 2 and 5 letters or digits"
        )
    return code


def checked_globs(text: str) -> str:
    if not re.fullmatch(r"[\w.,*?\[\]!-]+", text.replace(" ", ""), re.ASCII):
        raise ValueError(f"{text!r} is not a list of names; write BH?,LHZ or XX.*, say")
    return text


def station_matches(station: str, globs: str) -> bool:
    """Test comma-separated globs on `NET.STA`, or on `STA` if they have no dot."""
    names = station.upper().partition(".")[2], station.upper()
    return any(fnmatchcase(names["." in glob], glob) for glob in _split(globs))


@dataclass(frozen=True, order=True, slots=True)
class StreamId:
    network: str
    station: str
    location: str
    channel: str

    def __post_init__(self) -> None:
        if not (_STATION.fullmatch(self.station_code) and _CHANNEL.fullmatch(self.local_name)):
            raise FormatError(
                f"{str(self)!r} is not a stream id; NET.STA.LOC.CHA takes at most "
                "2, 5, 2 and 3 letters or digits"
            )

    @classmethod
    def parse(cls, text: str) -> StreamId:
        codes = text.split(".")
        if len(codes) != 4:
            raise FormatError(f"{text!r} is not a stream id; write NET.STA.LOC.CHA")
        return cls(*codes)

    @property
    def station_code(self) -> str:
        return f"{self.network}.{self.station}"

    @property
    def local_name(self) -> str:
        """`LOC.CHA`: the stream's name within its station."""
        return f"{self.location}.{self.channel}"

    def at_station(self, station_code: str) -> StreamId:
        return StreamId.parse(f"{station_code}.{self.local_name}")

    def matches(self, globs: str) -> bool:
        """Test comma-separated globs on the whole id (`BK.*`, `*.BH?`), in any letter case."""
        return any(fnmatchcase(str(self).upper(), glob) for glob in _split(globs))

    def matches_channel(self, globs: str) -> bool:
        """Test comma-separated globs on `CHA` (`BH?`), `LOC.CHA` (`00.BH?`) or the whole id."""
        names = self.channel, self.local_name, str(self)
        return any(
            fnmatchcase(names[min(glob.count("."), 2)].upper(), glob) for glob in _split(globs)
        )

    def __str__(self) -> str:
        return f"{self.network}.{self.station}.{self.location}.{self.channel}"


def _split(globs: str) -> list[str]:
    return globs.upper().replace(" ", "").split(",")
