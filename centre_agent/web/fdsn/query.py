"""The parameters of an FDSN request, from its URL or its body."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fnmatch import translate
from functools import cached_property
from typing import Any, NamedTuple

from centre_agent.earth.geodesy import Place, arc_degrees
from centre_agent.formats.metadata import Position
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.host.settings import suggest
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.text import printable
from protocol.times import LIMIT, MICROSECOND, parse_time, to_datetime

MOST_LINES = 10_000
_CODES = ("network", "station", "location", "channel")
_MOST_PATTERNS = 5000


class Reply(NamedTuple):
    media_type: str
    pieces: Iterator[bytes]  # none at all if nothing matches


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # as XML Schema calls it
    alias: str = ""
    default: Any = None
    options: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    def read(self, text: str) -> Any:
        try:
            if self.options:
                return self.options[self.options.index(text.lower())]
            value = _READERS[self.kind](text)
            if self.kind in ("double", "int") and not self.low <= value <= self.high:
                raise ValueError
            return value
        except (ValueError, KeyError):
            given = printable(text, 60)
            raise RequestError(f"{self.name} must be {self._allowed()}, not {given!r}") from None

    def _allowed(self) -> str:
        if self.options:
            return " or ".join(self.options)
        kind = "a whole number" if self.kind == "int" else f"a {self.kind}"
        if not math.isfinite(self.low):
            return kind
        upper = f" to {self.high:g}" if math.isfinite(self.high) else ""
        return f"{kind} from {self.low:g}{upper}"


def _time(text: str) -> int:
    """Clients write open ends as 0001 or 2599, which nanoseconds in 64 bits cannot reach."""
    if (year := re.match(r"(\d{4})-(0\d|1[012])-[0-3]\d", text)) and not "1725" < year[1] < "2215":
        return -LIMIT if year[1] < "2000" else LIMIT
    try:
        return parse_time(text)
    except UsageError:
        raise ValueError from None


_READERS: dict[str, Callable[[str], Any]] = {
    "string": str,
    "double": float,
    "int": int,
    "dateTime": _time,
    "boolean": lambda text: {"true": True, "false": False}[text.lower()],
}

TIMES = (Parameter("starttime", "dateTime", "start"), Parameter("endtime", "dateTime", "end"))
STREAMS = (*TIMES, *(Parameter(name, "string", name[:3], "*") for name in _CODES))
AREA = (
    *(
        Parameter(f"{end}latitude", "double", f"{end}lat", low=-90, high=90)
        for end in ("min", "max")
    ),
    *(
        Parameter(f"{end}longitude", "double", f"{end}lon", low=-180, high=180)
        for end in ("min", "max")
    ),
    Parameter("latitude", "double", "lat", 0.0, low=-90, high=90),
    Parameter("longitude", "double", "lon", 0.0, low=-180, high=180),
    *(Parameter(f"{end}radius", "double", low=0, high=180) for end in ("min", "max")),
)
NODATA = Parameter("nodata", "int", default="204", options=("204", "404"))


@dataclass(frozen=True)
class Selection:
    codes: tuple[str, ...]  # lists of globs, for network, station, location and channel
    start: int | None
    end: int | None

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise RequestError("the end is before the start")
        for codes in self.codes:
            if (
                not re.fullmatch(r"[\w?*, -]*", codes, re.ASCII)
                or codes.count(",") > _MOST_PATTERNS
            ):
                raise RequestError(f"{printable(codes, 60)!r} is not a list of codes")

    @property
    def window(self) -> Span:
        """FDSN includes the end."""
        start = -LIMIT if self.start is None else self.start
        return Span(start, LIMIT if self.end is None else self.end + MICROSECOND)

    @property
    def exact(self) -> str | None:
        """The one stream that it names, if it has no wildcard."""
        name = ".".join("" if code == "--" else code.strip() for code in self.codes).upper()
        return None if re.search("[*?,]", name) else name

    def matches(self, stream: StreamId) -> bool:
        return self.matches_codes(stream.network, stream.station, stream.location, stream.channel)

    def matches_codes(self, *codes: str) -> bool:
        return all(
            pattern.match(code) for pattern, code in zip(self._patterns, codes, strict=False)
        )

    @cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        def globs(codes: str) -> Iterator[str]:
            return ("" if glob == "--" else glob for glob in codes.replace(" ", "").split(","))

        return [re.compile("|".join(map(translate, globs(codes))), re.I) for codes in self.codes]


class Query:
    def __init__(
        self,
        parameters: Iterable[Parameter],
        pairs: Iterable[tuple[str, str]],
        body: str | None = None,
        released: int = LIMIT,
    ) -> None:
        self.released = released  # events and samples from then on are held back
        known = {name: p for p in parameters for name in filter(None, (p.name, p.alias))}
        lines = [line.strip() for line in (body or "").splitlines() if line.strip()]
        if len(lines) > MOST_LINES:
            raise RequestError(f"a request may have at most {MOST_LINES:,} lines", 413)
        self._values = {p.name: p.default for p in known.values()}
        given = set()
        settings = (line.partition("=")[::2] for line in lines if "=" in line)
        for name, text in (*pairs, *settings):
            if (parameter := known.get(name.strip().lower())) is None:
                advice = suggest(name[:60], {p.name: None for p in known.values()})
                raise RequestError(f"the parameter {printable(name, 60)} is unknown; {advice}")
            if parameter in given:
                raise RequestError(f"{parameter.name} is given twice")
            given.add(parameter)
            self._values[parameter.name] = parameter.read(text.strip())
        self.selections = [self._line(line) for line in lines if "=" not in line]
        if not self.selections:
            if body is not None and "network" in known:
                raise RequestError("the body has no line of NET STA LOC CHA START END")
            codes = tuple(self._values.get(name, "*") for name in _CODES)
            self.selections = [Selection(codes, self["starttime"], self["endtime"])]

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def surrounds(self, place: Place) -> bool:
        """By the box, which may span the date line, and by the radii."""
        south, north = self._range("latitude", -90, 90)
        west, east = self._range("longitude", -180, 180)
        near, far = self._range("radius", 0, 180)
        x, centre = place.longitude, Position(self["latitude"], self["longitude"])
        is_between = west <= x <= east if west <= east else x >= west or x <= east
        is_in_box = is_between and south <= place.latitude <= north
        return is_in_box and ((near, far) == (0, 180) or near <= arc_degrees(centre, place) <= far)

    def _range(self, name: str, least: float, most: float) -> tuple[float, float]:
        low, high = self[f"min{name}"], self[f"max{name}"]
        return least if low is None else low, most if high is None else high

    def _line(self, line: str) -> Selection:
        words = line.split()
        if len(words) not in (4, 6) or "network" not in self._values:
            raise RequestError(
                f"the line {printable(line, 100)!r} is not NET STA LOC CHA START END"
            )
        times = [
            None if word == "*" else p.read(word) for p, word in zip(TIMES, words[4:], strict=False)
        ]
        return Selection(tuple(words[:4]), *(times or (self["starttime"], self["endtime"])))


def fdsn_time(time: int) -> str:
    return f"{to_datetime(time + MICROSECOND // 2):%Y-%m-%dT%H:%M:%S.%f}"
