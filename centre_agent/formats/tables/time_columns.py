"""Chooses the columns that a table's times are read from."""

import re
from contextlib import suppress
from datetime import UTC
from itertools import islice, pairwise

from centre_agent.formats.dates import parse_moment
from centre_agent.formats.table import plain
from centre_agent.formats.tables.columns import IGNORE, LOCAL, UNIX, Column
from centre_agent.formats.tables.reading import Table
from protocol.errors import FormatError
from protocol.times import DAY, MINUTE, SECOND

MOMENT, DATE, CLOCK = "moment", "date", "clock"  # a column has a date with its time, or either
FRACTIONS = {"centisecond": 10**7, "millisecond": 10**6, "microsecond": 10**3}  # in nanoseconds
SAMPLE = 20  # rows that a column is judged by

_DATES = ((DATE,), ("year", "month", "day"), ("year", "day of year"))
_CLOCKS = ((CLOCK,), ("hour", "minute"))
_PARTS = ("year", "month", "day", "day of year", "hour", "minute", "second", *FRACTIONS)
# Short headings that are known only by the meaning of the column before them.
_FOLLOWERS = {
    "year": ("month", "m|mm|mn"),
    "month": ("day", "d"),
    "day": ("hour", "h"),
    "hour": ("minute", "m|mm|mn"),
    "minute": ("second", "s|sc|se"),
}
_SHAPES = {
    CLOCK: re.compile(r"\d\d? ?[:時] ?\d.*"),
    MOMENT: re.compile(r".*\d[:時] ?\d.*|\d{4}-?\d\d-?\d\d[T ]?\d{6}.*"),
}
# hhmm or hhmmss, whose leading zeros a spreadsheet may have dropped
_PACKED = r"(((([012]?\d)?[0-5])?\d)?[0-5])?\d([.,]\d*)?"

Parts = dict[str, Column]  # by what each gives: MOMENT, DATE, CLOCK or a meaning such as "hour"


def choose_time_columns(table: Table, meaning: str, has_zone: bool) -> Parts:
    """Those that are not chosen are left. `has_zone` if the operator has named one."""
    _find_followers(table)
    offered = table.named(meaning, "date", *_PARTS)
    filled = [column for column in offered if table.values(column)] or offered
    parts = _choose(table, {column: _role(table, column) for column in filled}, has_zone)
    for column in offered:
        column.meaning = ""
    for role, column in parts.items():
        column.meaning = meaning if role in (MOMENT, CLOCK) else role
    return parts


def shape_of(table: Table, column: Column) -> str:
    """CLOCK or MOMENT, if most of its first cells look like one; else nothing."""
    values = table.values(column)[:SAMPLE]
    for shape, pattern in _SHAPES.items():
        if 2 * sum(bool(pattern.fullmatch(value)) for value in values) > len(values):
            return shape
    return ""


def _find_followers(table: Table) -> None:
    for before, column in pairwise(table.columns):
        if column.is_told:
            continue
        heading = plain(re.sub(r"\.\d$", "", column.heading))
        meaning, pattern = _FOLLOWERS.get(before.meaning, ("", ""))
        is_fit = meaning == "second" or table.holds(column, r"\d\d?(\.0)?")
        if meaning and re.fullmatch(pattern, heading) and is_fit:
            column.meaning, column.unit = meaning, ""
        is_after = before.meaning in ("second", "time")
        if heading == "ms" and is_after and _has_milliseconds(table, column, before):
            column.meaning = "millisecond"


def _has_milliseconds(table: Table, column: Column, before: Column) -> bool:
    """Or else surface-wave magnitudes, which are whole numbers in old catalogues."""
    if not table.holds(column, r"\d{1,3}"):
        return False
    may_be_sizes = column.meaning == "Ms" and table.holds(column, r"\d|999?")
    if not may_be_sizes or table.holds(column, "0"):
        return True
    if "Ms" in column.heading or not table.holds(before, r"(.*:)?\d+([.,]0*)?Z?"):
        return False
    raise table.doubt(column, "may have magnitudes or milliseconds", "Ms", "millisecond")


def _role(table: Table, column: Column) -> str:
    """By its cells, since `date` may head whole times, and `hour` times of day."""
    shape = shape_of(table, column)
    if column.meaning == "date":  # to which a spreadsheet adds midnight
        return MOMENT if shape and not table.holds(column, r".*\d[ T]0?0:00(:00)?") else DATE
    if column.meaning in _PARTS:
        return CLOCK if column.meaning == "hour" and shape == CLOCK else column.meaning
    is_packed = table.holds(column, _PACKED) and not table.holds(column, r"\d\d?([.,]\d*)?")
    is_dated = table.get("date") or table.get("year")
    return shape or (CLOCK if is_dated and (is_packed or not table.values(column)) else MOMENT)


def _choose(table: Table, roles: dict[Column, str], has_zone: bool) -> Parts:
    """Of times side by side, those whose zone is named. No zone borrows another's date."""
    if found := _complete(table, {c: role for c, role in roles.items() if c.is_told}):
        rest = {c: r for c, r in roles.items() if r in ("second", *FRACTIONS)}
        return _complete(table, rest | {column: role for role, column in found.items()})
    zones = sorted({column.unit for column in roles}, key=lambda zone: (zone != "UTC", zone))
    stated = [zone for zone in zones if zone not in ("", LOCAL)]
    # A time without a word on its zone, beside a local one, is not local.
    unstated = (LOCAL, "") if has_zone else () if stated else ("", LOCAL)
    for zone in (*stated, *unstated):
        if found := _complete(table, {c: role for c, role in roles.items() if c.unit == zone}):
            return found
    dated, timed = (
        {column.unit for column, role in roles.items() if role in (MOMENT, *kinds)}
        for kinds in ((DATE, "day", "day of year"), (CLOCK, "hour"))
    )
    if len(dated) > 1 or len(timed) > 1 or len(set(zones) - {""}) > 1:
        raise _mixed_zones(table, roles, (stated or [LOCAL])[0])
    if found := _complete(table, roles):
        return found
    raise _lacking(table, set(roles.values()))


def _complete(table: Table, roles: dict[Column, str]) -> Parts:
    """Those that give a date and a time of day between them; or none."""
    best: Parts = {}
    # One that is written as a time outranks a number.
    for column in sorted(roles, key=lambda each: not shape_of(table, each)):
        _check_alike(table, best.setdefault(roles[column], column), column)
    date, clock = (
        next((names for names in ways if set(names) <= set(best)), ()) for ways in (_DATES, _CLOCKS)
    )
    if MOMENT in best and (shape_of(table, best[MOMENT]) or not clock):
        parts = {MOMENT: best[MOMENT]}
        _check_alike(table, best[MOMENT], best.get(CLOCK, best[MOMENT]))
    elif clock and (date or MOMENT in best):
        parts = {name: best[name] for name in date} or {DATE: best[MOMENT]}
        parts |= {name: best[name] for name in clock}
    else:
        return {}
    # Seconds and their fractions count where the time lacks them.
    last = parts.get(MOMENT) or parts.get(CLOCK)
    if "second" in best and (not last or table.holds(last, r"[^:]*:\d\d?(:00?)?|\d{1,4}")):
        last = parts["second"] = best["second"]
    if last and table.holds(last, r"(.*:)?\d+([.,]0*)?Z?"):
        parts |= {name: best[name] for name in FRACTIONS if name in best}
    return parts


def _check_alike(table: Table, best: Column, other: Column) -> None:
    pairs = islice(zip(table.cells(best), table.cells(other), strict=True), SAMPLE)
    if other is not best and UNIX not in (best.unit, other.unit) and any(map(_differ, pairs)):
        why = f"and {best} differ, and either could be the {other.meaning}"
        raise table.doubt(other, why, other.meaning, IGNORE)


def _differ(cells: tuple[str, str]) -> bool:
    """Whether both can be read, as times or as numbers, and are not the same."""
    are_clocks = [bool(_SHAPES[CLOCK].fullmatch(cell)) for cell in cells]
    with suppress(FormatError):
        a, b = (
            parse_moment("1970-01-01 " * is_clock + cell + " 00:00" * (":" not in cell), UTC)
            for cell, is_clock in zip(cells, are_clocks, strict=True)
        )
        apart = min((a - b) % DAY, (b - a) % DAY) if any(are_clocks) else abs(a - b)
        return apart >= (SECOND if cells[0].count(":") == cells[1].count(":") else MINUTE)
    with suppress(ValueError):
        return abs(float(cells[0]) - float(cells[1])) >= 1
    return False


def _mixed_zones(table: Table, roles: dict[Column, str], zone: str) -> FormatError:
    named = next(column for column in roles if column.unit == zone)
    other = min((column for column in roles if column.unit != zone), key=lambda each: each.unit)
    doubt = f"the columns {other} and {named} may be of different zones, and so of different days"
    if other.unit:
        return FormatError(f"{doubt}; a local date with its own time is read with --timezone")
    same = table.flag(other, f"{other.meaning} {'UTC' * zone.startswith(('+', '-'))}{zone}")
    has_local = any(column.unit == LOCAL for column in roles)
    local = f" and {table.flag(other, f'{other.meaning} local')}" * has_local
    return FormatError(f"{doubt}; give {same} if they are not, or else --timezone{local}")


def _lacking(table: Table, roles: set[str]) -> FormatError:
    has_date = any(set(names) <= roles for names in _DATES)
    parts = _CLOCKS[1] if has_date else _DATES[1]
    lacking = next(name for name in parts if name not in roles)
    if not roles & set(parts):
        lacking = "time" if has_date else "date"
    left = ", ".join(map(str, table.unread[:10]))
    remedy = f"; if it is one of {left}, say so with --column HEADING={lacking}"
    return FormatError(f"no column has the {lacking} of its rows{remedy * bool(left)}")
