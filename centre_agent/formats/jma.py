"""JMA's hypocentre and arrival records: 96 bytes each, with implied decimal points."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo

from centre_agent.formats.hypocentre import UNKNOWN, Bulletin, Hypocentre, Magnitude
from centre_agent.formats.picks import RAW_AMPLITUDE, Pick, Rank, plain_phase
from protocol.errors import FormatError
from protocol.text import head_of, printable, read_lines
from protocol.times import DAY, HOUR, MINUTE, SECOND, from_datetime, to_datetime

AUTHOR = "JMA"
_AGENCIES = {"J": AUTHOR, "U": "USGS", "I": "ISC"}
_HYPOCENTRE = re.compile(r"^[JUI](?:19|20|21)\d\d[ \d]{8}[ \d]{4}", re.M)
_ARRIVAL = re.compile(r".{12,15}\d[IE]?[PSX] {1,3}\d{8}")
_MAGNITUDES = {"W": "Mw", "B": "mb", "S": "Ms"}  # all the others make up Mj
_KINDS = {"3": "anthropogenic event", "4": "other event"}  # the rest are earthquakes
_UNCERTAINTIES = {"I": 0.03, "": 0.06, "E": 0.15}  # of P; they are not in the record


class _Record:
    """Columns count bytes from 1, and a Japanese letter takes two."""

    def __init__(self, line: str) -> None:
        self._bytes = line.encode("cp932", "replace").ljust(96)

    def text(self, first: int, last: int) -> str:
        return self._bytes[first - 1 : last].decode("cp932", "replace")

    def number(self, name: str, first: int, last: int, decimals: int = 0) -> float | None:
        """Blanks at its end are decimals that are not known."""
        text = self.text(first, last)
        if not text.strip():
            return None
        whole, part = text[: len(text) - decimals], text[len(text) - decimals :]
        if not re.fullmatch(r" *-? *[0-9]* *", text):
            raise FormatError(f"the {name} {text!r} in columns {first}-{last} is no number")
        digits = whole.replace("-", "").strip() + part.replace(" ", "0")
        return float(digits or 0) / 10.0**decimals

    def within(self, name: str, first: int, last: int, most: int, decimals: int = 0) -> float:
        value = self.number(name, first, last, decimals)
        if value is None or value > most:
            raise FormatError(f"columns {first}-{last} have no {name} from 0 to {most}")
        return value

    def clock(self, first: int) -> int:
        """A minute and its seconds. Old records round up to 60, or lack the seconds."""
        has_seconds = self.text(first + 2, first + 5).strip()
        seconds = self.within("second", first + 2, first + 5, 61, 2) if has_seconds else 0
        minutes = round(self.within("minute", first, first + 1, 60))
        return minutes * MINUTE + round(seconds * 100) * (SECOND // 100)

    def angle(self, name: str, first: int, last: int) -> float:
        degrees = self.number(name, first, last)
        if degrees is None:
            return UNKNOWN
        has_minutes = self.text(last + 1, last + 4).strip()
        minutes = self.within("minute of arc", last + 1, last + 4, 60, 2) if has_minutes else 0
        return round(degrees + minutes / 60, 6) * (-1 if "-" in self.text(first, last) else 1)


def is_deck(data: bytes) -> bool:
    return bool(_HYPOCENTRE.search(head_of(data, japanese=True)))


def read_deck(data: bytes, place: tzinfo) -> Bulletin:
    """Of an event's hypocentres, the first is the adopted one. Other records are passed over."""
    reader = _Reader(place)
    for number, line in enumerate(read_lines(data, japanese=True), 1):
        try:
            reader.take(line)
        except FormatError as error:
            lost = "; its arrivals go with it" * reader.is_lost
            reader.bulletin.problems.append(f"line {number}: {error}{lost}")
    reader.close_event()
    return reader.bulletin


class _Reader:
    """An event is its hypocentres, then its arrivals, and then perhaps an end record."""

    def __init__(self, place: tzinfo) -> None:
        self.bulletin, self._place = Bulletin(f"JMA records in {place}"), place
        self.is_lost = False  # the event's first hypocentre could not be read
        self._is_open = False
        self._hypocentres: list[Hypocentre] = []
        self._picks: list[Pick] = []

    def take(self, line: str) -> None:
        if re.match(r"[JUI](\d{4}|.*\d{8})", line):
            self._take_hypocentre(line)
        elif line.startswith("_") and line.strip("_ "):
            self._take_arrival(line)
        elif self._is_open and not line.startswith("W") and _ARRIVAL.match(line):
            raise FormatError("this looks like an arrival, but does not begin with _")
        elif line.rstrip() == "E":
            self.close_event()
            self._is_open = self.is_lost = False

    def close_event(self) -> None:
        if self._hypocentres:
            placed = next((h for h in self._hypocentres if h.is_placed), self._hypocentres[0])
            self.bulletin.hypocentres.append(replace(placed, picks=tuple(self._picks)))
        self._hypocentres, self._picks = [], []

    def _take_hypocentre(self, line: str) -> None:
        # Without arrivals, JMA's own lists have no end records either.
        is_second = any(h.author == _AGENCIES[line[0]] for h in self._hypocentres)
        if self._picks or self.is_lost or is_second:
            self.close_event()
        self._is_open, self.is_lost = True, not self._hypocentres  # until it has been read
        h = _hypocentre(_Record(line), self._place)
        if self._hypocentres and abs(h.time - self._hypocentres[0].time) > HOUR // 2:
            self.close_event()
        self._hypocentres.append(h)
        self.is_lost = False

    def _take_arrival(self, line: str) -> None:
        if not self._is_open:
            raise FormatError("this arrival has no hypocentre above it")
        has_second_phase = line[27:31].strip()
        if len(line) < (37 if has_second_phase else 27):  # the column where its time ends
            raise FormatError("this arrival is cut short")
        if self._hypocentres:  # all of its picks, or none
            self._picks += list(_picks(_Record(line), self._hypocentres[0].time, self._place))


def _hypocentre(record: _Record, place: tzinfo) -> Hypocentre:
    date = record.within("year", 2, 5, 2200), record.within("month", 6, 7, 12)
    time = _midnight(*date, record.within("day", 8, 9, 31), place)
    time += round(record.within("hour", 10, 11, 24)) * HOUR + record.clock(12)
    stations, depth = record.number("number of stations", 93, 95), record.number("depth", 45, 49, 2)
    first, second = _magnitude(record, 53), _magnitude(record, 56)
    latitude, longitude = record.angle("latitude", 22, 24), record.angle("longitude", 33, 36)
    return Hypocentre(
        time,
        latitude,
        longitude,
        depth and depth * (-1 if "-" in record.text(45, 49) else 1),
        first.value if first else None,
        first.type if first else "",
        author=_AGENCIES[record.text(1, 1)],
        reviewed=record.text(96, 96) not in "Aa",
        stations=None if stations is None else round(stations),
        locality=printable(record.text(69, 92)).strip(),
        event_type=_KINDS.get(record.text(61, 61), ""),
        other_magnitudes=(second,) if second else (),
    )


def _magnitude(record: _Record, first: int) -> Magnitude | None:
    value: float | None
    if negative := re.fullmatch(r"([-ABC])([0-9])", record.text(first, first + 1)):
        value = -(10 * "-ABC".index(negative[1]) + int(negative[2])) / 10
    elif (value := record.number("magnitude", first, first + 1, 1)) is None:
        return None
    scale = _MAGNITUDES.get(record.text(first + 2, first + 2), "Mj")
    return Magnitude(value, scale, _AGENCIES[record.text(1, 1)])


def _picks(record: _Record, origin: int, place: tzinfo) -> Iterator[Pick]:
    station, day = printable(record.text(2, 7)).strip(), record.within("day", 14, 15, 31)
    days = (to_datetime(origin + n * DAY).astimezone(place) for n in (0, 1, -1))
    date = next((each for each in days if each.day == day), None)
    if date is None:
        raise FormatError(f"day {day:g} is not that of the hypocentre above, or the next")
    hour = _midnight(date.year, date.month, day, place)
    hour += round(record.within("hour", 20, 21, 24)) * HOUR
    first = hour + record.clock(22)
    phases = [(record.text(16, 19).strip(), first)]
    if name := record.text(28, 31).strip():
        second = hour + record.clock(32)
        phases.append((name, second + HOUR * (second < first)))
    amplitudes = printable(record.text(38, 87)).rstrip()
    for name, time in phases:
        phase, onset = plain_phase(name), name[:1] if name[:1] in ("I", "E") else ""
        yield Pick(
            station,
            phase,
            time,
            None if phase == RAW_AMPLITUDE else _UNCERTAINTIES[onset] * (1 if phase == "P" else 2),
            {"U": 1, "D": -1}.get(record.text(80, 80), 0) if phase == "P" else 0,
            onset,
            is_usable=record.text(96, 96) != "0",
            note=amplitudes if time == first else "",
            author=AUTHOR,
            rank=Rank.AGENCY,
        )


def _midnight(year: float, month: float, day: float, place: tzinfo) -> int:
    try:
        if year < 1800:
            raise ValueError
        return from_datetime(datetime(round(year), round(month), round(day), tzinfo=place))
    except ValueError:
        raise FormatError(f"{year:g}-{month:02g}-{day:02g} is no date") from None
