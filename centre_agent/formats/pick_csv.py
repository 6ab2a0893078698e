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
from centre_agent.formats.tables.codes import check_networks, read_codes
from centre_agent.formats.tables.columns import IGNORE, Column
from centre_agent.formats.tables.header import table_kind
from centre_agent.formats.tables.meanings import PICKS
from centre_agent.formats.tables.reading import NO_TIMES, Table, open_table
from centre_agent.formats.tables.time_columns import shape_of
from centre_agent.formats.tables.times import TimeReader
from centre_agent.formats.tables.weights import QualityReader, split_remark
from protocol.errors import FormatError
from protocol.text import counted, printable
from protocol.times import HOUR, SECOND, format_time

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
        replace(Hypocentre.of_picks(picks), reference=name)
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
        _check_events(table)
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

    def _picks(self, row: Row) -> Iterator[Pick]:
        if not self._times:
            yield self._pick(row, row.text("phase"), None)
        for phase, times in self._times.items():
            if not phase:
                yield self._pick(row, row.text("phase"), times.time(row) + _travel_time(row))
            elif times.is_given(row):
                yield self._pick(row, phase, times.time(row))

    def _pick(self, row: Row, name: str, time: int | None) -> Pick:
        if not name:
            raise FormatError("the phase is missing")
        phase = FIRST_MOTION if time is None else plain_phase(split_remark(name)[0])
        if phase == "X" and name != "X":
            self.other_phases.add(printable(name, 12))
        station, location, channel = read_codes(row, self._table.options.network)
        quality = self._quality.read(row, phase, name)
        is_channel = len(channel) > 2 or row.text("channel")  # and not a sensor's two letters
        return Pick(
            station,
            phase,
            time or 0,
            quality.uncertainty,
            quality.polarity,
            quality.onset,
            f"{location[:2]}.{channel[:8]}" if channel and is_channel else "",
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
    return round(seconds * 10**6) * (SECOND // 10**6)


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
        return wide
    table.leave(table.named("P time", "S time"))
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
