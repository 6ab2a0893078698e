"""Which stream each WIN channel number stands for. A name, once given, is kept."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from sqlalchemy import Engine, select, update
from sqlalchemy.orm import Session

from centre_agent.config.win import WinSettings
from centre_agent.formats import win_names
from centre_agent.formats.channel_table import TableRow, make_row, parse_row, write_channel_table
from centre_agent.formats.metadata import USUAL_RATE, Channel
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.response import sensor_of
from centre_agent.formats.win_names import ORIENTATIONS, Codes
from centre_agent.store import jobs
from centre_agent.store.inventory import Inventory, epochs
from centre_agent.store.inventory.changes import Edit, editing
from centre_agent.store.inventory.history import StationHistory
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Epoch, WinChannel
from native.win import NUMBERS
from protocol.errors import SeisdialError, UsageError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.text import encode_text
from protocol.times import LIMIT

GIVEN_STATIONS = "station codes given"  # to the stations of other files than WIN's
_EDITION, _ENCODING = "channel table", "channel table encoding"
_SENSOR_FIELD, _SITE_FIELD = 4, 10  # where they begin among a TableRow's fields
_SITE_FIELDS = 3


@dataclass(frozen=True)
class Numbering:
    """What the numbers mean to one organisation, at one moment."""

    network: str
    rows: dict[int, WinChannel]

    def codes(self, number: int) -> Codes:
        row = self.rows.get(number)
        return codes_of(row) if row else win_names.fallback_codes(number, self.network)


def codes_of(row: WinChannel) -> Codes:
    return Codes(row.station, row.location, row.channel, row.is_fixed)


def stream_of(row: WinChannel) -> StreamId:
    """At the rate that it was last seen with."""
    return codes_of(row).at(row.rate or USUAL_RATE)


class WinChannels:
    def __init__(self, engine: Engine, inventory: Inventory, settings: WinSettings) -> None:
        self._engine, self._inventory, self._settings = engine, inventory, settings

    def edition(self) -> str:
        """It changes whenever a number's meaning does."""
        with Session(self._engine) as session:
            return str(jobs.recall(session, _EDITION, ""))

    def rows(self) -> list[WinChannel]:
        """In the order in which they were first entered."""
        with Session(self._engine) as session:
            return list(session.scalars(select(WinChannel).order_by(WinChannel.id)))

    def current(self) -> list[WinChannel]:
        """With the numbers that only the settings give."""
        rows = [row for row in self.rows() if row.is_current]
        named = self._named_by_number(self._settings.network)
        return rows + [
            row for number, row in named.items() if all(r.number != number for r in rows)
        ]

    def numbering(self, network: str | None = None) -> Numbering:
        """The organisation's own tables come first, and then any other."""
        network = network or self._settings.network
        current = [row for row in self.rows() if row.is_current]
        rows = {row.number: row for row in sorted(current, key=lambda row: row.scope == network)}
        return Numbering(network, self._named_by_number(network) | rows)

    def enter(
        self,
        table: list[TableRow],
        network: str | None,
        span: Span = ALL_TIME,
        *,
        is_master: bool = True,
    ) -> tuple[Numbering, int]:
        """As `edit`, with the number of things that have changed."""
        numbering, edit = self.edit(table, network, span, is_master=is_master)
        return numbering, edit.count

    def edit(
        self,
        table: list[TableRow],
        network: str | None,
        span: Span = ALL_TIME,
        *,
        is_master: bool = True,
        options: ImportOptions = NO_OPTIONS,
    ) -> tuple[Numbering, Edit]:
        """Enter a table. Returns its own numbering, and what has changed.

        A table that comes with a file is no `master`: it speaks only for that `span`, except
        where nothing else is known.
        """
        scope, source = network or self._settings.network, "WIN channel table"
        with editing(
            self._engine, (), source if is_master else None, dry_run=options.dry_run
        ) as edit:
            book = _Book(edit.session, self._settings)
            rows = {row.number: book.enter(row, scope, is_master) for row in table}
            channels = [_channel(line, rows[line.number], span) for line in table]
            _describe(edit, channels, is_master, options)
            if book.changes:
                jobs.remember(edit.session, _EDITION, secrets.token_hex(4))
            if table:
                _note_encoding(edit.session, table[0].encoding, is_master)
        edit.count += book.changes
        return Numbering(scope, rows), edit

    def note_rates(self, seen: Iterable[tuple[WinChannel, float]]) -> None:
        """A table has no rates, so only the data tell a channel's band, and so its stream."""
        if not (news := [(row, rate) for row, rate in seen if row.id and row.rate != rate]):
            return
        with transaction(self._engine, "inventory") as session:
            for known, rate in news:
                before, after = (codes_of(known).at(r) for r in (known.rate or USUAL_RATE, rate))
                if known.is_from_table and rate != (known.rate or USUAL_RATE):
                    epochs.carry_over(session, before, after, rate, keep=known.rate is not None)
            session.execute(
                update(WinChannel), [{"id": row.id, "rate": rate} for row, rate in news]
            )
        for row, rate in news:
            row.rate = rate

    def numbers(
        self, streams: dict[StreamId, float], times: Mapping[StreamId, int] | None = None
    ) -> dict[StreamId, TableRow]:
        """Each stream's line of a table, for its time. One without a number gets one, for good."""
        with transaction(self._engine, "inventory") as session:
            book = _Book(session, self._settings)
            found = {stream: book.row_for(stream, rate) for stream, rate in streams.items()}
            if book.changes:
                jobs.remember(session, _EDITION, secrets.token_hex(4))
        lines = self.lines_of([(row, stream) for stream, row in found.items()], times)
        return dict(zip(found, lines, strict=True))

    def as_file(self, lines: list[TableRow], encoding: str | None = None) -> bytes:
        """A table of these lines, by default in the encoding that ours came in."""
        if encoding:
            return write_channel_table(lines, encoding)
        with Session(self._engine) as session:
            usual = jobs.recall(session, _ENCODING, "ascii")
        return encode_text(write_channel_table(lines).decode(), usual)

    def line_of(self, row: WinChannel, stream: StreamId | None = None) -> TableRow:
        return self.lines_of([(row, stream or stream_of(row))])[0]

    def lines_of(
        self, named: list[tuple[WinChannel, StreamId]], times: Mapping[StreamId, int] | None = None
    ) -> list[TableRow]:
        """With each sensor and position at its time, or else the last that the channel had."""
        stations = {stream.station_code for _, stream in named}
        known = {history.station: history for history in self._inventory.histories(stations)}
        return [self._line(row, s, known[s.station_code], (times or {}).get(s)) for row, s in named]

    def _line(
        self, row: WinChannel, stream: StreamId, history: StationHistory, time: int | None
    ) -> TableRow:
        if time is None:
            time = max((e.channel.span.end for e in history.epochs(stream)), default=LIMIT) - 1
        epoch = history.epoch(stream, time)
        response = epoch and not epoch.channel.sensor and self._inventory.response_in(epoch)
        sensor = sensor_of(response) if response or not epoch else epoch.channel.sensor
        place = (epoch and epoch.sensor_position) or history.site_at(time)
        made = make_row(row.number, row.name, row.component, sensor, place)
        if not row.is_from_table:
            return made
        # What still holds of an imported line stays as it was written.
        line = parse_row(row.line)
        first, site = line.fields[:_SITE_FIELD], line.fields[_SITE_FIELD:]
        if line.sensor != sensor:
            kept = line.fields[:_SENSOR_FIELD]
            first = kept + made.fields[len(kept) : _SITE_FIELD]
        if place and line.place != place and len(first) == _SITE_FIELD:
            site = made.fields[_SITE_FIELD:] + (site[_SITE_FIELDS:] if line.place else ())
        return replace(line, fields=first + site, sensor=sensor, place=place)

    def changes_within(self, stream: StreamId, span: Span) -> list[int]:
        """The times at which the channel's line would change, as a table has only one."""
        epochs = self._inventory.history(stream.station_code, span).epochs(stream)
        return [
            b.channel.span.start
            for a, b in pairwise(epochs)
            if span.start < b.channel.span.start < span.end
            and (a.channel.sensor, a.sensor_position) != (b.channel.sensor, b.sensor_position)
        ]

    def _named_by_number(self, network: str) -> dict[int, WinChannel]:
        return {
            number: _unlisted(network, number, stream)
            for number, stream in self._settings.numbered.items()
        }


class _Book:
    """All the rows, for giving out names and numbers that nothing else has."""

    def __init__(self, session: Session, settings: WinSettings) -> None:
        self._session, self._settings = session, settings
        self.changes = 0
        self._rows: dict[tuple[str, int, str, str], WinChannel] = {}
        self._current: dict[tuple[str, int], WinChannel] = {}
        self._streams: dict[tuple[str, str, str], list[WinChannel]] = {}
        self._stations: dict[tuple[str, str], str] = {}
        self._names: dict[str, str] = {}  # of each station code
        for code, (scope, name) in jobs.recall(session, GIVEN_STATIONS, {}).items():
            self._stations[scope, name], self._names[code] = code, name
        for row in session.scalars(select(WinChannel).order_by(WinChannel.id)):
            self._note(row)
        self._free = (
            n % NUMBERS for n in range(settings.first_free, settings.first_free + NUMBERS)
        )

    def enter(self, line: TableRow, scope: str, is_master: bool) -> WinChannel:
        row = self._rows.get((scope, line.number, line.station, line.component))
        told = self._settings.override(line.number, line.station, line.component)
        is_new = row is None
        if row is None:
            row = WinChannel(
                scope=scope, number=line.number, name=line.station, component=line.component
            )
            self._session.add(row)
        before = (codes_of(row), row.line, row.is_current)
        is_moved = isinstance(told, str) and told != row.station
        if is_new or is_moved or isinstance(told, StreamId):
            row.station, row.location, row.channel, row.is_fixed = self._choose(line, row, told)
        holder = self._current.get((scope, line.number))
        if is_master or holder is None:
            if holder:
                holder.is_current = False
            row.is_current = True
        if is_master or is_new:
            row.line, row.is_from_table, row.is_current = line.line, True, bool(row.is_current)
        self.changes += before != (codes_of(row), row.line, row.is_current)
        self._note(row)
        return row

    def row_for(self, stream: StreamId, rate: float) -> WinChannel:
        network = self._settings.network
        for told, named in self._settings.numbered.items():
            if named == stream:
                return _unlisted(network, told, stream)
        rows = [r for r in self._users(Codes.exactly(stream)) if codes_of(r).at(rate) == stream]
        if rows:
            return max(rows, key=lambda row: row.is_current)
        if (number := win_names.fallback_number(stream)) is not None:
            return _unlisted(network, number, stream)
        taken = {number for _, number in self._current} | self._settings.numbered.keys()
        if (number := next((n for n in self._free if n not in taken), None)) is None:
            raise SeisdialError("every WIN channel number is taken")
        row = _unlisted(network, number, stream)
        row.rate = rate
        self._session.add(row)
        self._note(row)
        self.changes += 1
        return row

    def _choose(self, line: TableRow, row: WinChannel, told: StreamId | str | None) -> Codes:
        if isinstance(told, StreamId):
            codes = Codes.exactly(told)
            if other := next(
                (r for r in self._clashes(codes) if r is not row and r.is_current), None
            ):
                raise UsageError(
                    f"win.names gives {told} to {line.number:04X}, but {other.number:04X} has it"
                )
            return codes
        station = told or self._stations.get((row.scope, line.station))
        if station is None:
            candidates = win_names.station_codes(line.station, row.scope)
            station = next(
                code for code in candidates if self._names.get(code, line.station) == line.station
            )
        for codes in win_names.channel_codes(line, station):
            if not any(other is not row for other in self._clashes(codes)):
                return codes
        raise UsageError(f"{line.station} has too many channels like {line.component}")

    def _users(self, codes: Codes) -> list[WinChannel]:
        rows = self._streams.get((codes.station, codes.location, codes.channel[1:]), [])
        return [row for row in rows if (row.station, row.location) == codes[:2]]

    def _clashes(self, codes: Codes) -> Iterator[WinChannel]:
        """Unless both are fixed, some rate would give them the same band."""
        for row in self._users(codes):
            is_apart = row.is_fixed and codes.is_fixed and row.channel != codes.channel
            if not is_apart and (row.is_from_table or not codes.is_fixed):
                yield row

    def _note(self, row: WinChannel) -> None:
        self._rows[row.scope, row.number, row.name, row.component] = row
        if row.is_current:
            self._current[row.scope, row.number] = row
        self._streams.setdefault((row.station, row.location, row.channel[1:]), []).append(row)
        if not row.is_fixed or row.station == next(win_names.station_codes(row.name, row.scope)):
            self._stations[row.scope, row.name] = row.station
            self._names.setdefault(row.station, row.name)


def _note_encoding(session: Session, encoding: str, is_master: bool) -> None:
    """ASCII is part of the code pages, so such a table does not take one's place."""
    known = jobs.recall(session, _ENCODING, "ascii")
    is_part = encoding == "ascii" and not known.startswith(("utf-16", "utf-32"))
    if encoding != known and not is_part and (is_master or known == "ascii"):
        jobs.remember(session, _ENCODING, encoding)


def _unlisted(scope: str, number: int, stream: StreamId) -> WinChannel:
    """For a stream that no table has described."""
    name, component = win_names.win_names(stream, scope)
    return WinChannel(
        **Codes.exactly(stream)._asdict(),
        scope=scope,
        number=number,
        name=name,
        component=component,
        line="",
        is_current=True,
        is_from_table=False,
    )


def _describe(edit: Edit, channels: list[Channel], is_master: bool, options: ImportOptions) -> None:
    """Most tables say what is known already, so the epochs are read all at once to see that."""
    stations, known = {channel.stream.station_code for channel in channels}, defaultdict(list)
    for row in edit.session.scalars(select(Epoch).where(Epoch.station.in_(stations))):
        known[row.stream.upper()].append(row)
    news = [c for c in channels if not epochs.is_described(known[str(c.stream).upper()], c)]
    edit.include(channel.stream.station_code for channel in news)
    for channel in news:
        if is_master and epochs.is_outweighed(known[str(channel.stream).upper()], channel):
            edit.remarks.append(
                f"{channel.stream} keeps the other gain of its StationXML; see inventory close"
            )
        epochs.describe(edit.session, channel, is_master=is_master, options=options)


def _channel(line: TableRow, row: WinChannel, span: Span) -> Channel:
    rate = row.rate or USUAL_RATE
    stream = codes_of(row).at(rate)
    azimuth, dip = ORIENTATIONS.get(stream.channel[-1], (None, None))
    return Channel(stream, span, line.place, None, azimuth, dip, rate=rate, sensor=line.sensor)
