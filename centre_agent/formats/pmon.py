"""The trigger list and the zone file of WIN's pmon."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from protocol.errors import FormatError
from protocol.text import head_of, printable, read_lines
from protocol.times import MINUTE, SECOND, from_datetime, to_datetime

_LINE = re.compile(r"(\d{6})\.(\d{6}) +(on|cont|off),(.*)", re.I)
_ZONE = re.compile(r"#?[\w.-]{1,20}(?:[ \t+/]+[\w.-]{1,10})+[ \t+/]*")
_UNENDED = MINUTE  # beyond its last line, for a trigger that pmon did not see out


@dataclass(frozen=True)
class Trigger:
    on: int
    off: int
    zones: tuple[str, ...] = ()  # in the order they came on
    stations: tuple[str, ...] = ()


@dataclass
class TriggerList:
    triggers: list[Trigger] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def is_trigger_list(data: bytes) -> bool:
    return any(map(_LINE.match, _plain(head_of(data, japanese=True).split("\n"))))


def read_trigger_list(data: bytes, place: tzinfo) -> TriggerList:
    found, on, last, zones = TriggerList(), None, 0, list[str]()

    def end(off: int, more: Iterable[str] = ()) -> None:
        if on is not None:
            found.triggers.append(Trigger(on, off, (*zones, *more)))

    for number, line in enumerate(_plain(read_lines(data, japanese=True)), 1):
        if not line[:1].strip():  # the lines of zones and stations are indented
            continue
        if not last and not re.search(r"\d{6}|^\d", line):  # a title
            continue
        try:
            if not (match := _LINE.match(line)):
                raise FormatError("it is no line of on, cont or off")
            time, word, names = win_time(match[1] + match[2], place), match[3].lower(), match[4]
            if word != "on" and (on is None or time < on):
                raise FormatError(f"{word} has no on before it")
        except FormatError as error:
            found.problems.append(f"line {number}: {error}")
            continue
        if word == "on":
            end(max(min(last + _UNENDED, time), last))
            on, zones = time, printable(names).split()[1:]
        elif word == "off":
            end(time, printable(names).split())
            on = None
        last = time
    end(last + _UNENDED)
    return found


def write_trigger_list(triggers: Iterable[Trigger], place: tzinfo) -> str:
    def stamp(time: int) -> str:
        return f"{to_datetime(time).astimezone(place):%y%m%d.%H%M%S}"

    lines, minute = [], MINUTE
    for trigger in triggers:
        first, *rest = trigger.zones or ["-"]
        zones = f"{len(rest) + 1} zone{'s' * bool(rest)}"
        minutes = range((trigger.on // minute + 1) * minute, trigger.off, minute)
        lines.append(f"{stamp(trigger.on)} on, at {first}")
        lines += [f"{stamp(time)} cont, {zones}" for time in minutes]
        lines.append(" ".join([f"{stamp(trigger.off)} off,", *rest]))
    return "".join(f"{line}\n" for line in lines)


def read_zones(data: bytes) -> dict[str, list[str]] | None:
    """None if it does not look like a zone file. As in pmon, a leading # is no comment."""
    if not _zone_lines(head_of(data, japanese=True).split("\n")[:100]):
        return None
    if not (lines := _zone_lines(read_lines(data, japanese=True))):
        return None
    zones: dict[str, list[str]] = {}
    for name, *stations in (re.findall(r"[\w.-]+", line) for line in lines):
        zones.setdefault(name, []).extend(stations)
    return zones


def win_time(digits: str, place: tzinfo) -> int:
    """From YYMMDDhhmmss. WIN's years run from 1981 to 2080."""
    year, *rest = (int(digits[n : n + 2]) for n in range(0, 12, 2))
    year += 1900 if year > 80 else 2000
    try:
        month, day, hour, minute, second = rest
        if second > 60:
            raise ValueError
        return (
            from_datetime(datetime(year, month, day, hour, minute, tzinfo=place)) + second * SECOND
        )
    except ValueError:
        raise FormatError(f"{digits[:6]}.{digits[6:]} is no date and time") from None


def _zone_lines(lines: list[str]) -> list[str]:
    kept = [line.strip() for line in _plain(lines) if len(line.split()) > 1]
    return kept if all(map(_ZONE.fullmatch, kept)) else []


def _plain(lines: list[str]) -> list[str]:
    return [unicodedata.normalize("NFKC", line) for line in lines]
