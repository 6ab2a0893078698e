"""Dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta, tzinfo

from centre_agent.earth.zones import midnight, zone
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.text import printable
from protocol.times import LIMIT, SECOND, from_datetime

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_CLOCK = re.compile(
    r"(?P<date>.+?)[T ,_-]+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d*))?)?"
    r" ?(?P<half>[AP]M)? ?\(?(?P<zone>[A-Z]+|(?:UTC|GMT)?[+-][\d:]+)?\)?"
)
_COMPACT = re.compile(r"^(\d{4})-?(\d\d)-?(\d\d)[T ]?(\d\d)(\d\d)(\d\d)(?!\d)")
_JAPANESE = str.maketrans({"年": "/", "月": "/", "日": " ", "時": ":", "分": ":", "秒": ""})
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "R": 2018, "H": 1988, "S": 1925}  # before year 1
_ERA = re.compile(rf"^({'|'.join(_ERAS)}) ?(\d\d?|元)(?=[/.])")
_ASIDES = re.compile(r"\([月火水木金土日]\)|頃|ごろ")  # the day of the week, and "about"
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_LONGEST = 100
_OFFSETS = {"WIB": "+7", "WITA": "+8", "WIT": "+9", "KST": "+9", "NZST": "+12", "NZDT": "+13"}
_DAY_OF_YEAR = re.compile(r"(\d{4})[,./ -]?(\d{3})")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2(\d{4})\b")


def is_day_first(texts: Iterable[str]) -> bool | None:
    """What a file's dates, such as 25/12/2020, show of their order; None if nothing or both."""
    matches = filter(None, map(_YEAR_LAST.match, texts))
    votes = {int(m[1]) > 12 for m in matches if max(int(m[1]), int(m[3])) > 12}
    return votes.pop() if len(votes) == 1 else None


def parse_moment(text: str, place: tzinfo, day_first: bool | None = None) -> int:
    """A date with its time of day, which is that of `place` unless it names a zone."""
    if len(text) > _LONGEST:
        raise FormatError(f"{printable(text, 30)!r}... is too long for a date and time")
    if _SERIAL.fullmatch(text.partition(" ")[0]):  # Excel has counted from 1900 and from 1904
        raise FormatError(f"{text} is a spreadsheet's day number; format the column as a date")
    match = _CLOCK.fullmatch(_plain(text))
    try:
        if not match or (second := int(match["second"] or 0)) > 60:
            raise ValueError
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "PM")
        place = named_zone(match["zone"]) if match["zone"] else place
        year, month, day = _date(match["date"], day_first)
        moment = datetime(year, month, day, hour, int(match["minute"]), tzinfo=place)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise FormatError(f"{text!r} falls in a change of the clocks; give its offset")
        time = from_datetime(moment + timedelta(seconds=second))  # locators do round up to 60
    except (ValueError, OverflowError):
        raise FormatError(
            f"{text!r} is not a date and time; write it like 2026-01-31 12:00:00"
        ) from None
    if abs(time) > LIMIT - SECOND:
        raise FormatError(f"{text!r} is out of range; times run from 1721 to 2218")
    return time + int((match["fraction"] or "")[:9].ljust(9, "0"))


def parse_period(text: str, place: tzinfo, day_first: bool | None = None) -> Span:
    """The year, month or day that a date names; a time of day makes it an instant.

    What lies beyond the range of times, as 2599-12-31 does, is at its limit.
    """
    plain = _plain(text[:_LONGEST]).strip(" /")
    if re.match(r"(2[3-9]|[3-9]\d)\d\d([/.-]|$|\d{3,4}$)", plain):
        return Span(LIMIT, LIMIT)
    if _CLOCK.fullmatch(plain) or _SERIAL.fullmatch(text):
        return Span(time := parse_moment(text, place, day_first), time)
    try:
        if match := re.fullmatch(r"(\d{4})(?:[/-](\d\d?))?", plain):
            first = date(int(match[1]), int(match[2] or 1), 1)
            after = (first + timedelta(31 if match[2] else 366)).replace(day=1)
        else:
            first = date(*_date(plain, day_first))
            after = first + timedelta(1)
        return Span(*(max(-LIMIT, min(midnight(day, place), LIMIT)) for day in (first, after)))
    except (ValueError, OverflowError):
        raise FormatError(
            f"{printable(text, 30)!r} is not a date; write it like 2026-01-31"
        ) from None


def names_zone(text: str) -> bool:
    """Whether a date and time has its own zone or offset."""
    match = _CLOCK.fullmatch(_plain(text[:_LONGEST]))
    return bool(match and match["zone"])


def named_zone(name: str) -> tzinfo:
    """As `zones.zone`, with those of the agencies' abbreviations that have one meaning."""
    return zone(_OFFSETS.get(name.upper(), name))


def _plain(text: str) -> str:
    if not text.isascii():
        text = _ASIDES.sub(" ", unicodedata.normalize("NFKC", text)).translate(_JAPANESE)
    text = " ".join(text.upper().split()).replace(": ", ":")
    text = _ERA.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)
    return _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text).rstrip(": ")


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if match := re.fullmatch(
        r"(\d{4}) ?[/. -] ?(\d\d?) ?[/. -] ?(\d\d?)|(\d{4})(\d\d)(\d\d)", text
    ):
        year, month, day = map(int, filter(None, match.groups()))
        return year, month, day
    if match := _DAY_OF_YEAR.fullmatch(text):
        found = date(int(match[1]), 1, 1) + timedelta(int(match[2]) - 1)
        if found.year != int(match[1]):
            raise ValueError
        return found.year, found.month, found.day
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if max(first, second) > 12 or first == second:
            day_first = first > 12
        elif day_first is None and match[2] != ".":  # with dots, the day is first everywhere
            raise FormatError(f"{text} could be day or month first; write the year first")
        return (year, first, second) if day_first is False else (year, second, first)
    if re.fullmatch(r"\d\d?([/.-])\d\d?\1\d\d", text):
        raise FormatError(f"{text} does not show which is the year; write it with four digits")
    day, year = sorted(map(int, re.findall(r"\d+", text)))
    words = re.findall(r"[A-Z]{3,}", text)
    (month,) = (n for n, m in enumerate(_MONTHS.split(), 1) if any(map(m.startswith, words)))
    if year < 1000:
        raise ValueError
    return year, month, day
