"""The time of each row, in whichever zone it is written."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from decimal import Decimal
from itertools import filterfalse, islice

from centre_agent.formats.dates import is_day_first, named_zone, names_zone, parse_moment
from centre_agent.formats.table import Row, as_number, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE, LOCAL, UNIX, Column
from centre_agent.formats.tables.meanings import PICKS
from centre_agent.formats.tables.reading import Table
from centre_agent.formats.tables.time_columns import (
    CLOCK,
    DATE,
    FRACTIONS,
    MOMENT,
    SAMPLE,
    choose_time_columns,
    shape_of,
)
from protocol.errors import FormatError
from protocol.times import DAY, LIMIT, MICROSECOND, MINUTE, SECOND

_FINER = re.compile(r"frac|hundredth|tenth|centi|milli|micro|^[cmu]s(ec)?s?$|subsec|^dec(imal)?s?$")
_ABOUT_ZONES = re.compile(r"^(utc|gmt|tz|time)offset|timezone|^dst$")
LATEST_SECOND = 1000  # phase lists count all an event's picks from one minute
_QUARTER = 15 * MINUTE  # all zones are a whole number of these apart


class TimeReader:
    """Reads one time from each row. Making it refuses a table whose times are in doubt."""

    def __init__(self, table: Table, place: tzinfo | None, meaning: str = "time") -> None:
        """`place` is the zone of times that name none, if the operator has given one."""
        self._table, self._place = table, place
        self._parts = parts = choose_time_columns(table, meaning, has_zone=place is not None)
        if MOMENT in parts and _is_unix(table, parts[MOMENT]):
            parts[MOMENT].unit = UNIX
        self._zone = next((column.unit for column in parts.values() if column.unit), "")
        is_short = CLOCK in parts and table.holds(parts[CLOCK], r"\d{1,4}")
        self._digits, self._day_first = 4 if is_short else 6, None  # of a time without colons
        if CLOCK in parts and table.values(parts[CLOCK]) and not shape_of(table, parts[CLOCK]):
            table.note(f"{parts[CLOCK]} is read as {'hhmmss'[: self._digits]}")
        if dated := parts.get(DATE) or parts.get(MOMENT):
            shown = is_day_first(table.values(dated))
            self._day_first = shown if dated.day_first is None else dated.day_first
        self._check_finer_parts()

    def check_zone(self, rows: list[Row]) -> None:
        """Note which zone the times are taken in. A local one has to be named."""
        table, place = self._table, self._place
        given = (row for row in rows if not row.fault and self._text(row))
        if self._zone not in ("", LOCAL):
            if place and not self._is_in(place, list(islice(given, SAMPLE))):
                table.note(f"its times are in {self._zone}, which outranks the zone {place}")
            return
        unnamed = list(islice(filterfalse(self._names_zone, given), SAMPLE))
        if place and any(map(self._names_zone, rows)):
            which = "some of" if unnamed else "all"
            table.note(f"{which} its times name their own zone, which outranks the zone {place}")
        if unnamed and not place:
            columns = self._parts.values()
            if local := [column for column in columns if column.unit or column.is_foreign]:
                raise FormatError(f"the column {local[0]} may be in local time; give --timezone")
            self._check_other_times(unnamed)
        if unnamed:
            table.note(f"times that name no zone are taken as {place or UTC}")

    def is_given(self, row: Row) -> bool:
        column = self._parts.get(MOMENT) or self._parts.get(CLOCK) or self._parts["hour"]
        return not is_blank(row.text(column.meaning))

    def may_be_next_day(self, row: Row) -> bool:
        """Whether it is just after midnight, and its date is not written with it."""
        return MOMENT not in self._parts and bool(re.search(" 0?0:", self._text(row)))

    def time(self, row: Row) -> int:
        if not self.is_given(row):
            raise FormatError("the time is missing")
        if self._zone == UNIX:
            return _unix_time(self._text(row))
        time = 0
        seconds = as_number(row.cells.get("second", "")) or 0
        if self._table.kind is PICKS and 60 < seconds < LATEST_SECOND:
            time = nanoseconds(seconds)
            row = replace(row, cells=row.cells | {"second": "0"})
        time += parse_moment(self._text(row), self._zone_of(row), self._day_first)
        for name, size in FRACTIONS.items():
            if name in self._parts:
                if not 0 <= (fraction := round(row.number(name) * size)) < SECOND:
                    raise FormatError(f"the {name} must be less than a second")
                time += fraction
        return time

    def _text(self, row: Row) -> str:
        """The row's cells as one date and time."""
        if len(self._parts) == 1 and "am or pm" not in row.cells:
            return "" if is_blank(cell := row.cells.get(self._parts[MOMENT].meaning, "")) else cell
        cells = {role: row.cells.get(column.meaning, "") for role, column in self._parts.items()}

        def whole(name: str, digits: int = 1) -> str:
            return re.sub(r"[.,]0*$", "", cells[name]).zfill(digits) if cells[name] else ""

        if "day" in cells:
            date = f"{whole('year')}/{whole('month')}/{whole('day')}"
        elif "year" in cells:
            date = f"{whole('year')}/{whole('day of year', 3)}"
        else:
            date = re.sub(r"[ T]0?0:00(:00)?$", "", cells.get(DATE, ""))
        if "hour" in cells:
            clock = f"{whole('hour')}:{whole('minute', 2)}"
        elif CLOCK in cells:
            clock = self._unpacked(cells[CLOCK])
        else:
            clock = cells[MOMENT]
        if is_blank(clock.strip(":")):
            return ""
        if not is_blank(seconds := cells.get("second", "")):
            clock = (
                re.sub(r"(:\d\d?):00?$", r"\1", clock) + ":" + re.sub(r"^(?=[.,])", "0", seconds)
            )
        return " ".join(filter(None, (date, clock, row.cells.get("am or pm"))))

    def _unpacked(self, clock: str) -> str:
        if not (match := re.fullmatch(r"(\d{1,6})([.,]\d*)?", clock)):
            return clock
        digits = match[1].zfill(self._digits)
        return ":".join(re.findall("..", digits)) + (match[2] or "")

    def _zone_of(self, row: Row) -> tzinfo:
        name = "" if self._zone == LOCAL else self._zone
        if not name and not is_blank(cell := row.text("zone")):
            name = re.sub(r"^(?=\d)", "+", cell.removesuffix(".0"))
        try:
            return named_zone(name) if name else self._place or UTC
        except ValueError as error:
            raise FormatError(str(error)) from None

    def _names_zone(self, row: Row) -> bool:
        return not is_blank(row.cells.get("zone", "")) or names_zone(self._text(row))

    def _is_in(self, place: tzinfo, rows: list[Row]) -> bool:
        """Whether `place` gives the same times as the zone that the headings name."""
        with suppress(FormatError):
            return all(
                parse_moment(self._text(row), place, self._day_first) // SECOND
                == self.time(row) // SECOND
                for row in rows
            )
        return self._zone == UNIX and place is UTC

    def _check_other_times(self, rows: list[Row]) -> None:
        """A time that is always whole hours from ours is the same moment in another zone."""
        for column in self._table.unread:
            shifts = list(self._shifts(column, rows)) if column.unit != LOCAL else []
            if shifts and all(
                MINUTE < shift < DAY - MINUTE and (shift + SECOND) % _QUARTER <= 2 * SECOND
                for shift in shifts
            ):
                why = "has the same times in another zone"
                raise self._table.doubt(column, why, "time UTC", IGNORE)

    def _shifts(self, column: Column, rows: list[Row]) -> Iterator[int]:
        if not (shape := shape_of(self._table, column)):
            return
        numbers = (line.number for line in self._table.body)
        cells = dict(zip(numbers, self._table.cells(column), strict=True))
        for row in rows:
            with suppress(FormatError):
                if shape == CLOCK:
                    yield (
                        parse_moment(f"1970-01-01 {cells[row.line]}", UTC) - self.time(row)
                    ) % DAY
                else:
                    yield abs(parse_moment(cells[row.line], UTC, self._day_first) - self.time(row))

    def _check_finer_parts(self) -> None:
        table, parts = self._table, self._parts
        last = next(parts[role] for role in ("second", "minute", CLOCK, MOMENT) if role in parts)
        lacks_seconds = last.meaning == "minute" or table.holds(last, r"[^:]*:\d\d?")
        is_whole = not parts.keys() & FRACTIONS and table.holds(last, r"[^:.]*(:\d+)*")
        for column in table.unread if self._zone != UNIX else ():
            heading, numbers = plain(column.heading), table.numbers(column)
            is_small = bool(numbers) and all(0 <= number <= 61 for number in numbers)
            if lacks_seconds and is_small and (column is table.beside(last) or "sec" in heading):
                raise table.doubt(column, "may have the seconds", "second", IGNORE)
            if is_whole and numbers and _FINER.search(heading):
                raise table.doubt(column, "may have parts of a second", *FRACTIONS, IGNORE)
            if table.holds(column, "[AP]M"):
                raise table.doubt(column, "may have the half of the day", "am or pm", IGNORE)
            if _ABOUT_ZONES.search(heading) and not self._zone:
                raise table.doubt(column, "may have the time zone", "zone", IGNORE)


def nanoseconds(seconds: float) -> int:
    """To the microsecond, beyond which a float has only noise."""
    return round(seconds * 10**6) * MICROSECOND


def _is_unix(table: Table, column: Column) -> bool:
    """Ten digits without a fraction could as well be yymmddhhmm, unless the heading says."""
    fraction = r"([.,]\d*)?" if plain(column.heading) == "timestamp" else r"[.,]\d+"
    return column.unit == UNIX or table.holds(column, rf"1\d{{12}}|\d{{9,10}}{fraction}")


def _unix_time(text: str) -> int:
    """In seconds; or in milliseconds, as the USGS writes it."""
    if re.fullmatch(r"-?\d{1,13}([.,]\d*)?", text):
        number = Decimal(text.replace(",", "."))
        time = int(number * (SECOND // 1000 if abs(number) > 10**11 else SECOND))
        if abs(time) < LIMIT:
            return time
    raise FormatError(f"{text[:40]!r} is not a Unix time")
