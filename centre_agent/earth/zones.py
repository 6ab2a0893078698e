"""Time zones, and the days of a place."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from protocol.spans import Span
from protocol.times import from_datetime, to_datetime

JST = timezone(timedelta(hours=9), "JST")
_NAMES: dict[str, tzinfo] = {"UTC": UTC, "UT": UTC, "GMT": UTC, "Z": UTC, "JST": JST}


@cache
def zone(name: str) -> tzinfo:
    """UTC, JST, an offset or a name of the time zone database, in any letter case."""
    plain = name.strip().upper()
    if plain in _NAMES:
        return _NAMES[plain]
    if offset := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", plain):
        sign = -1 if offset[1] == "-" else 1
        return timezone(sign * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.upper() == plain:
                return ZoneInfo(known)
    raise ValueError(f"{name!r} is not a time zone; write Asia/Tokyo or +09:00, say")


def checked_zone(name: str) -> str:
    zone(name)
    return name.strip()


def local(moment: int, place: tzinfo) -> datetime:
    return to_datetime(moment).astimezone(place)


def midnight(day: date, place: tzinfo) -> int:
    return from_datetime(datetime.combine(day, time(), place))


def day_of(moment: int, place: tzinfo) -> Span:
    today = local(moment, place).date()
    return Span(midnight(today, place), midnight(today + timedelta(1), place))


def day_before(moment: int, place: tzinfo) -> Span:
    return day_of(day_of(moment, place).start - 1, place)


def month_of(moment: int, place: tzinfo) -> Span:
    first = local(moment, place).date().replace(day=1)
    return Span(midnight(first, place), midnight((first + timedelta(31)).replace(day=1), place))


def zone_label(moment: datetime) -> str:
    """A name that `zone` reads back."""
    name = moment.tzname() or ""
    return name if name in _NAMES else moment.isoformat(timespec="seconds")[19:]


def written(moment: int, place: tzinfo, decimals: int = 0) -> str:
    """As in 2026-01-31 12:00:00, with the offset only in the hour that comes twice."""
    step = 10 ** (9 - decimals)
    when = local(moment // step * step, place)
    text = f"{when:%Y-%m-%d %H:%M:%S.%f}"[: 19 + decimals + bool(decimals)]
    is_twice = when.utcoffset() != when.replace(fold=1 - when.fold).utcoffset()
    return f"{text} {zone_label(when)}" if is_twice else text
