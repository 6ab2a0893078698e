"""Pick lists: a row for each reading, or for each station's P and S."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo

from centre_agent.formats.event_types import UNLISTED, event_type
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.picks import FIRST_MOTION, Pick, Rank, plain_phase
from centre_agent.formats.table import Row, is_blank
from centre_agent.formats.tables.codes import (
    check_networks,
    read_codes,
    settle_codes,
    take_sensor_ids,
)
from centre_agent.formats.tables.columns import IGNORE, Column
from centre_agent.formats.tables.header import table_kind
from centre_agent.formats.tables.meanings import PICKS
from centre_agent.formats.tables.reading import NO_TIMES, Table, open_table
from centre_agent.formats.tables.time_columns import shape_of
from centre_agent.formats.tables.times import LATEST_SECOND, TimeReader, nanoseconds
from centre_agent.formats.tables.weights import QualityReader, split_remark
from protocol.errors import FormatError
from protocol.text import counted, printable
from protocol.times import DAY, HOUR, MINUTE, SECOND, format_time

HEADER = (
    *("event_id", "station", "location", "channel", "phase", "time", "uncertainty_s", "polarity"),
    *("onset", "weight", "amplitude", "author", "status"),
)
_STATUSES = {"automatic": Rank.AUTOMATIC, "agency": Rank.AGENCY}
_NO_EVENT = re.compile(r"-\d+(\.0*)?|noise|unassociated|unassigned", re.I)  # as associators write


def is_pick_table(data: bytes, options: ImportOptions = NO_OPTIONS) -> bool:
    return table_kind(data, options) is PICKS


def read_pick_csv(
    data: bytes, place: tzinfo | None, options: ImportOptions = NO_OPTIONS
) -> Bulletin:
    """Its events have only a name and picks. Those of polarities alone have the time 0.

    `place` is the zone of times that name none, if it is known.
    """
    table, bulletin = open_table(data, PICKS, options), Bulletin("pick table")
    reader, events = _Reader(table, place), defaultdict[str, list[Pick]](list)
    for name, picks in table.each_row(reader.read, bulletin.problems):
        events[name] += picks
    if reader.left_out and not any(events.values()):
        raise FormatError(f"{table.get('event')} gives none of its picks to an event that exists")
    bulletin.hypocentres = [
        replace(Hypocentre.of_picks(reader.over_midnight(picks)), reference=name)
        for name, picks in events.items()
        if picks
    ]
    for why, count in reader.left_out.items():
        bulletin.notes.append(f"{counted(count, 'pick')} {why} left out")
    if others := ", ".join(sorted(reader.other_phases)[:10]):
        table.note(f"only first arrivals of P and S are located with, and not {others}")
    bulletin.details = table.details()
    return bulletin


def as_row(event: str, pick: Pick) -> tuple[object, ...]:
    location, _, channel = pick.channel.rpartition(".")
    return (
        *(event, pick.station, location, channel, pick.phase, format_time(pick.time)),
        *(pick.uncertainty, pick.polarity or None, pick.onset, int(pick.is_usable)),
        *(pick.amplitude, pick.author, pick.rank.name.lower()),
    )


class _Reader:
    def __init__(self, table: Table, place: tzinfo | None) -> None:
        self._table, self.left_out, self.other_phases = table, Counter[str](), set[str]()
        self._early = set[Pick]()  # just after midnight, by a date that has its own column
        _check_events(table)
        settle_codes(table)
        take_sensor_ids(table)
        self._quality = QualityReader(table)
        self._times = {
            phase: TimeReader(table, place, f"{phase} time".strip())
            for phase in _settle_times(table)
        }
        for times in self._times.values():
            times.check_zone(table.rows())
        check_networks(table)
        if table.options.timezone and not self._times:
            table.note(NO_TIMES)

    def read(self, row: Row) -> tuple[str, list[Pick]]:
        """A row's event, and its picks."""
        event = re.sub(r"^(\d+)\.0$", r"\1", printable(row.text("event")))  # as pandas writes it
        picks = list(self._picks(row))
        if is_blank(event) or _NO_EVENT.fullmatch(event):
            self.left_out["of no event"] += len(picks)
        elif event_type(row.text("event type")) in UNLISTED:
            self.left_out["of deleted events"] += len(picks)
        else:
            return event, picks
        return event, []

    def over_midnight(self, picks: list[Pick]) -> list[Pick]:
        """One event's picks. Their date may be that of its start, though some are past midnight."""
        last = max(pick.time for pick in picks)
        late = {p for p in picks if p in self._early and 0 < p.time + DAY - last < HOUR}
        if late:
            self._table.note("picks just after midnight are taken for the day after their date")
        return [replace(p, time=p.time + DAY) if p in late else p for p in picks]

    def _picks(self, row: Row) -> Iterator[Pick]:
        if not self._times:
            yield self._pick(row, row.text("phase"), None)
        for phase, times in self._times.items():
            for name, time in self._arrivals(row, phase, times):
                pick = self._pick(row, name, time)
                if times.may_be_next_day(row):
                    self._early.add(pick)
                yield pick

    def _arrivals(self, row: Row, phase: str, times: TimeReader) -> Iterator[tuple[str, int]]:
        if phase:
            yield from [(phase, times.time(row))] if times.is_given(row) else ()
        elif "P second" in row.cells or "S second" in row.cells:
            yield from self._within_minute(row, times.time(row))
        else:
            yield row.text("phase"), times.time(row) + _travel_time(row)

    def _within_minute(self, row: Row, minute: int) -> Iterator[tuple[str, int]]:
        if minute % MINUTE:
            raise FormatError(
                "its time is no whole minute for the seconds of P and S to count from"
            )
        for phase in "PS":
            if (seconds := row.optional_number(f"{phase} second")) == 0:
                self._table.note(f"a second of 0 is taken for no {phase}, as on phase cards")
            elif seconds is not None:
                if not 0 < seconds < LATEST_SECOND:
                    raise FormatError(f"the {phase} second must be from 0 to 999, not {seconds:g}")
                yield phase, minute + nanoseconds(seconds)

    def _pick(self, row: Row, name: str, time: int | None) -> Pick:
        if not name:
            raise FormatError("the phase is missing")
        phase = FIRST_MOTION if time is None else plain_phase(split_remark(name)[0])
        if phase == "X" and name != "X":
            self.other_phases.add(printable(name, 12))
        station, location, channel = read_codes(row, self._table.options.network)
        quality = self._quality.read(row, phase, name)
        return Pick(
            station,
            phase,
            time or 0,
            quality.uncertainty,
            quality.polarity,
            quality.onset,
            f"{location[:2]}.{channel[:8]}" if channel or location else "",
            quality.is_usable,
            row.optional_number("amplitude"),
            quality.score,
            row.optional_number("azimuth"),
            row.optional_number("take-off"),
            author=printable(row.prose("author"), 64),
            rank=_STATUSES.get(row.text("status").lower(), Rank.ANALYST),
        )


def _travel_time(row: Row) -> int:
    if "travel time" not in row.cells:
        return 0
    if not 0 <= (seconds := row.number("travel time")) <= HOUR / SECOND:
        raise FormatError(f"the travel time must be from 0 to 3,600 s, not {seconds:g}")
    return nanoseconds(seconds)


def _check_events(table: Table) -> None:
    if not (column := table.get("event")):
        raise FormatError(
            "a table of picks needs the heading event_id, to group them by; "
            "if another column does that, say so with --column HEADING=event"
        )
    if column.is_vague and len(table.values(column)) == len(table.body) > 3:
        raise table.doubt(column, "differs in every row, as a pick's own id does", "event")


def _settle_times(table: Table) -> list[str]:
    """Tell the picks' times from their origin's, and leave those that are not needed.

    Returns the phases that have a column of their own; [""] if one column has all; or none.
    """
    has_phases = any(not column.is_vague for column in table.named("phase"))
    if wide := [phase for phase in "PS" if table.get(f"{phase} time") and not has_phases]:
        table.leave(table.named("time", "origin time", "travel time", "phase"))
        for phase in wide:
            is_whole = table.holds(table.named(f"{phase} time")[0], r"[^:]*:\d\d?(:00)?")
            if is_whole and (seconds := table.get(f"{phase} second")):
                raise table.doubt(seconds, f"may have seconds that the {phase} time lacks", IGNORE)
        table.leave(table.named("P second", "S second"))
        return wide
    table.leave(table.named("P time", "S time"))
    if table.named("P second", "S second") and not has_phases:
        table.leave(table.named("origin time", "travel time", "phase"))
        return [""]
    table.leave(table.named("P second", "S second"))
    times, seconds = table.named("time"), table.get("second")
    origins = [column for column in times if not column.is_told and _sharers(table, column) > 1]
    if origins != times or (seconds and _sharers(table, seconds) < 2):
        if origins != times:
            dates = [date for date in table.named("date") if table.beside(date) in origins]
            table.leave([*origins, *(dates if table.named("date")[1:] else ())])
        table.leave(table.named("origin time", "travel time"))
        return [""]
    if table.get("travel time"):  # which counts from the origin's time
        for column in table.named("origin time"):
            column.meaning = "time"
        return [""]
    table.leave(table.named("origin time"))
    is_timed = any(map(table.values, table.named("time", "date", "year")))
    if table.get("take-off") and not is_timed:
        table.leave(times)
        return []
    if not (table.get("take-off") and table.get("polarity")):
        _check_own_times(table, origins)
    return [""]


def _sharers(table: Table, column: Column) -> int:
    """The most picks of an event, if each event's share one cell, as they share its origin."""
    cells, rows = dict[str, str](), Counter[str]()
    for event, cell in zip(table.cells(table.named("event")[0]), table.cells(column), strict=True):
        if is_blank(event) or _NO_EVENT.fullmatch(event):
            continue
        if cells.setdefault(event, cell) != cell:
            return 0
        rows[event] += 1
    return max(rows.values(), default=0)


def _check_own_times(table: Table, origins: list[Column]) -> None:
    """Refuse a table whose only known times are its events'. Two picks may tie by chance."""
    for column in table.unread:
        if shape_of(table, column) and _sharers(table, column) < 2:
            raise table.doubt(column, "may have the picks' times", "time", IGNORE)
    if origins and table.values(origins[0]) and _sharers(table, origins[0]) > 2:
        raise FormatError(
            f"the column {origins[0]} gives all the picks of an event one time; say which has "
            "their own with --column HEADING=time, or --column HEADING=travel_time"
        )
