"""Dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

from centre_agent.earth.zones import zone
from protocol.errors import FormatError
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
_WEEKDAY = re.compile(r"\([月火水木金土日]\)")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_LONGEST = 100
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
    if _SERIAL.fullmatch(text):  # Excel has counted from 1900 and from 1904
        raise FormatError(f"{text} is a spreadsheet's day number; format the column as a date")
    match = _CLOCK.fullmatch(_plain(text))
    try:
        if not match or (second := int(match["second"] or 0)) > 60:
            raise ValueError
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "PM")
        place = zone(match["zone"]) if match["zone"] else place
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


def _plain(text: str) -> str:
    text = _WEEKDAY.sub(" ", unicodedata.normalize("NFKC", text)).translate(_JAPANESE)
    text = " ".join(text.upper().split())
    text = _ERA.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)
    return _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text).rstrip(":")


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if match := re.fullmatch(
        r"(\d{4}) ?[/. -] ?(\d\d?) ?[/. -] ?(\d\d?)|(\d{4})(\d\d)(\d\d)", text
    ):
        year, month, day = map(int, filter(None, match.groups()))
        return year, month, day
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
