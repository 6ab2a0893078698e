"""A year, month, day or hour of a place: 2016, 2016-10, 2016-10-18 or 2016-10-18T05."""

import re
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Literal

from centre_agent.earth.zones import day_of, local, midnight, month_of
from protocol.spans import Span
from protocol.times import HOUR

Unit = Literal["year", "month", "day", "hour"]

_UNITS: tuple[Unit, ...] = ("year", "month", "day", "hour")
_NAME = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d))?)?)?", re.ASCII)
_YEARS = range(1721, 2219)


@dataclass(frozen=True)
class Period:
    """Hours count from midnight, so each has one name even on the day that the clocks change."""

    unit: Unit
    span: Span
    place: tzinfo

    @classmethod
    def holding(cls, time: int, unit: Unit, place: tzinfo) -> "Period":
        if unit == "year":
            year = local(time, place).year
            span = Span(*(midnight(date(each, 1, 1), place) for each in (year, year + 1)))
        else:
            span = month_of(time, place) if unit == "month" else day_of(time, place)
        if unit == "hour":
            start = time - (time - span.start) % HOUR
            span = Span(start, min(start + HOUR, span.end))
        return cls(unit, span, place)

    @classmethod
    def named(cls, name: str, place: tzinfo) -> "Period":
        try:
            if not (match := _NAME.fullmatch(name)) or int(match[1]) not in _YEARS:
                raise ValueError
            start = midnight(date(*(int(part or 1) for part in match.groups()[:3])), place)
            unit = _UNITS[(match.lastindex or 1) - 1]
            found = cls.holding(start + int(match[4] or 0) * HOUR, unit, place)
            if str(found) != name:
                raise ValueError
        except ValueError:
            raise ValueError(
                f"{name[:40]!r} is not a year, month, day or hour; write it like 2026-01-31T12"
            ) from None
        return found

    @property
    def begins(self) -> datetime:
        return local(self.span.start, self.place)

    @property
    def before(self) -> "Period":
        return self.holding(self.span.start - 1, self.unit, self.place)

    @property
    def after(self) -> "Period":
        return self.holding(self.span.end, self.unit, self.place)

    def whole(self, unit: Unit) -> "Period":
        return self.holding(self.span.start, unit, self.place)

    def parts(self) -> list["Period"]:
        """A year's months, a month's days or a day's hours."""
        found = [self.whole(_UNITS[_UNITS.index(self.unit) + 1])]
        while found[-1].span.end < self.span.end:
            found.append(found[-1].after)
        return found

    def __str__(self) -> str:
        day = self.begins.date().isoformat()
        if self.unit == "hour":
            return f"{day}T{(self.span.start - self.whole('day').span.start) // HOUR:02}"
        return day[: 4 + 3 * _UNITS.index(self.unit)]
