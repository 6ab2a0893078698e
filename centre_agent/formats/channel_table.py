"""WIN's channel table: a line for each channel number, with its station, sensor and site."""

import csv
import math
import re
from dataclasses import dataclass, field, replace
from itertools import dropwhile

from centre_agent.formats.metadata import Position, Sensor, position
from protocol.errors import FormatError
from protocol.text import encoding_of, head_of, printable, read_lines, with_points

_FIELDS = 18  # and then free text
_NUMERIC = (*range(5, 8), *range(9, 18))
_FUSED = re.compile(r"(?<=[\d.])(?=[-+][\d.])")
_LINE = re.compile(r"[0-9a-f]{1,4}(?: [0-9a-f]{1,2})? \d+ -?\d+ \S*[^\s\d.+-]\S* \S+( |$)", re.I)
_SPREADSHEET = re.compile(r"[0-9a-f]{1,4}([;,])\d+\1", re.I)
_UNKNOWN = ("6", "0", "1", "*", "0", "0", "0", "1")  # fields 6 to 13
_USUAL_DAMPING = 0.7


@dataclass(frozen=True)
class TableRow:
    number: int
    station: str
    component: str
    fields: tuple[str, ...]  # as written: flag, delay, then from the 6th on
    sensor: Sensor | None = None
    place: Position | None = None
    encoding: str = field(default="ascii", compare=False)  # of the file that it is from

    @property
    def line(self) -> str:
        flag, delay, *rest = self.fields
        return " ".join([f"{self.number:04X}", flag, delay, self.station, self.component, *rest])


@dataclass
class ChannelTable:
    rows: list[TableRow] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_channel_table(data: bytes) -> bool:
    lines = [line for _, line in _lines(head_of(data, japanese=True).split("\n"))][:20]
    return 2 * sum(bool(_LINE.match(line)) for line in lines) > len(lines)


def read_channel_table(data: bytes) -> ChannelTable:
    """A bad line costs only itself. Of two for one number the first counts, as it does in WIN."""
    table, rows = ChannelTable(), dict[int, TableRow]()
    for place, line in _lines(read_lines(data, japanese=True)):
        try:
            row = parse_row(line, table.notes)
        except FormatError as error:
            table.problems.append(f"line {place}: {error}")
            continue
        first = rows.setdefault(row.number, row)
        if (first.station, first.component) != (row.station, row.component):
            table.problems.append(
                f"line {place}: {row.number:04X} is {first.station} {first.component} above"
            )
    if not rows:
        raise FormatError(table.problems[0] if table.problems else "it lists no channel")
    # Often only one line of a station has its coordinates.
    sites = {row.station: row.place for row in reversed(rows.values()) if row.place}
    encoding = encoding_of(data, japanese=True)
    table.rows = [
        replace(row, place=row.place or sites.get(row.station), encoding=encoding)
        for row in rows.values()
    ]
    return table


def parse_row(line: str, notes: list[str] | None = None) -> TableRow:
    words = line.split(" ")
    if len(words) > 5 and len(words[0]) < 3 and words[3].lstrip("-").isdecimal():  # high, low byte
        words[:2] = [f"{words[0]}{words[1]:0>2}"]
    if len(words) < 5 or not re.fullmatch(r"[0-9A-Fa-f]{1,4}", words[0]):
        raise FormatError(
            "it does not begin with a hexadecimal number, flag, delay, station and component"
        )
    at = 0
    while at < min(len(words), _FIELDS):  # wide numbers run together, as in 0.70-10
        if at in _NUMERIC and _is_numbers(words[at]):
            words[at : at + 1] = _FUSED.split(words[at])
        at += 1
    fields = (*words[1:3], *words[5:])
    remarks = [] if notes is None else notes
    return TableRow(
        int(words[0], 16), words[3], words[4], fields, _sensor(words, remarks), _place(words)
    )


def make_row(
    number: int, station: str, component: str, sensor: Sensor | None, place: Position | None
) -> TableRow:
    fields = list(_UNKNOWN)
    if sensor:
        numbers = (sensor.period, sensor.damping, 0, 1 / sensor.counts_per_unit)
        fields[3:] = [sensor.unit.lower().replace("**2", "/s"), *(f"{n:.7g}" for n in numbers)]
    if place:
        fields += [f"{place.latitude:.5f}", f"{place.longitude:.5f}", f"{place.elevation or 0:.0f}"]
    return TableRow(number, station, component, ("1", "0", *fields), sensor, place)


def write_channel_table(rows: list[TableRow], encoding: str = "utf-8") -> bytes:
    return "".join(f"{row.line}\n" for row in rows).encode(encoding, "replace")


def _lines(lines: list[str]) -> list[tuple[int, str]]:
    """With their numbers; without blanks, comments, and a title or headings at the top."""
    plain = ((place, _plain(line)) for place, line in enumerate(lines, 1) if line.strip())
    kept = [(place, line) for place, line in plain if line and not line.startswith("#")]
    return list(dropwhile(lambda each: _is_title(each[1]), kept))


def _plain(line: str) -> str:
    if cells := _SPREADSHEET.match(line):
        line = " ".join(cell or "*" for cell in next(csv.reader([line], delimiter=cells[1])))
        line = line.rstrip("* ")
    line = " ".join(with_points(line).split())
    return printable(line, 1000) if line.strip(",;") else ""


def _is_title(line: str) -> bool:
    """Even a damaged channel's line has more numbers."""
    return not line[0].isdecimal() and sum(map(_is_numbers, line.split())) < 2


def _is_numbers(word: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.eE]+", word))


def _number(words: list[str], field: int) -> float:
    word = words[field - 1]
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise FormatError(f"field {field}, {word!r}, is not a number")
    return value


def _sensor(words: list[str], notes: list[str]) -> Sensor | None:
    """Fields 8 to 13, counted from 1 as WIN's manual does. The 9th is the unit."""
    if len(words) < 13 or words[8].startswith("*") or words[8].upper() in ("UNKNOWN", "COUNT"):
        return None
    sensitivity, period, damping, gain, step = (_number(words, n) for n in (8, 10, 11, 12, 13))
    if abs(gain) > 400:
        raise FormatError(f"the gain of {gain:g} dB is not believable")
    if not (sensitivity and step):
        return None
    unit = {"m": "M", "m/s": "M/S", "m/s/s": "M/S**2", "pa": "PA"}.get(words[8].lower(), words[8])
    if unit not in ("M", "M/S") or period <= 0:  # the others are flat, as far as the table tells
        period = damping = 0
    elif damping <= 0:
        notes.append(f"{words[0]} has no damping, and gets {_USUAL_DAMPING}")
        damping = _USUAL_DAMPING
    return Sensor(unit, sensitivity * 10 ** (gain / 20) / step, period, damping)


def _place(words: list[str]) -> Position | None:
    """Fields 14 to 16."""
    if len(words) < 15 or not any(letter.isdigit() for letter in words[13][:2]):
        return None
    latitude, longitude = _number(words, 14), _number(words, 15)
    height = _number(words, 16) if len(words) > 15 and _is_numbers(words[15]) else None
    return position(latitude, longitude, height) if latitude or longitude else None
