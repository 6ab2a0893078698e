"""WIN files and channel tables, into the stores and out of them."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

from centre_agent.formats import win_names
from centre_agent.formats.channel_table import ChannelTable, read_channel_table
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.win import (
    LocalClock,
    Trace,
    WinReader,
    evenly,
    unfit_for_win,
    whole_seconds,
    write_win,
)
from centre_agent.store.archive import Added, Archive
from centre_agent.store.archive.exporting import Export, write_file
from centre_agent.store.imported import Imported
from centre_agent.store.importing import summarise
from centre_agent.store.inventory.importing import reported
from centre_agent.store.inventory.win_channels import Numbering, WinChannels
from native.win import Batch
from protocol.errors import FormatError, SeisdialError
from protocol.segment import Segment, Timing, TimingFlag
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import LIMIT, MICROSECOND, SECOND, format_time

_NUMBERS_SHOWN = 8


class Beside(NamedTuple):
    """A channel table that comes with a file."""

    name: str
    data: bytes


@dataclass(frozen=True)
class WinFiles:
    archive: Archive
    channels: WinChannels
    clock: LocalClock
    network: str | None = None

    def import_table(
        self, data: bytes, since: int = -LIMIT, options: ImportOptions = NO_OPTIONS
    ) -> Imported:
        table, span = read_channel_table(data), Span(since, LIMIT)
        numbering, edit = self.channels.edit(table.rows, self.network, span, options=options)
        if since == -LIMIT and edit.lines:
            undo = f"inventory undo {edit.number}, and " if edit.number else ""
            edit.remarks.append(
                f"taken as a correction; for a change at a date, {undo}give --since"
            )
        stations = {row.station for row in numbering.rows.values()}
        counts = f"{counted(len(stations), 'station')}, {counted(len(table.rows), 'channel')}"
        imported = reported(f"WIN channel table, {counts}", edit, options.dry_run)
        summary = "; ".join([imported.summary, *table.notes[:3]])
        return replace(imported, summary=summary, problems=table.problems)

    def import_waveforms(
        self,
        data: bytes | BinaryIO,
        beside: Beside | None = None,
        options: ImportOptions = NO_OPTIONS,
    ) -> Imported:
        reader, table = WinReader(data, self.clock), _table(beside)
        numbering, added = self.channels.numbering(self.network), Added()
        streams, unlisted, prefixes = set[StreamId](), set[int](), dict[int, int]()
        for traces in reader.pieces():
            if table.rows:
                span = Span(min(t.start for t in traces), max(map(_end, traces)))
                own, _ = self.channels.edit(
                    table.rows, self.network, span, is_master=False, options=options
                )
                numbering = Numbering(numbering.network, numbering.rows | own.rows)
            segments = []
            for trace in traces:
                codes = numbering.codes(trace.number)
                # WIN32 can have one number twice, from two organisations.
                if prefixes.setdefault(trace.number, trace.prefix) != trace.prefix:
                    location = f"{trace.prefix >> 8:02X}"
                    codes = win_names.fallback_codes(trace.number, numbering.network, location)
                segments.append(segment_of(trace, codes.at(trace.rate)))
            unlisted |= {
                t.number
                for t, s in zip(traces, segments, strict=True)
                if s.stream.station == f"W{t.number:04X}"
            }
            if options.dry_run:
                added += Added(sum(map(len, segments)))
            else:
                rows, rates = numbering.rows, {t.number: t.rate for t in traces}
                self.channels.note_rates((rows[n], r) for n, r in rates.items() if n in rows)
                added += self.archive.add(segments)
            streams |= {segment.stream for segment in segments}
        remarks = [f"times taken as {self.clock.place}"]
        if beside:
            remarks.append(f"names from {beside.name}")
        if unlisted:
            remarks.append(unlisted_channels(unlisted, numbering.network))
        problems = reader.problems + [f"{beside and beside.name}, {p}" for p in table.problems]
        summary = "; ".join([summarise("WIN", streams, added, dry_run=options.dry_run), *remarks])
        return Imported(summary, problems, added, frozenset(streams))

    def export(self, export: Export, path: Path) -> list[Path]:
        """One file, and its channel table beside it."""
        fit = {}
        for stream in export.streams:
            parts = evenly(export.read(stream))
            for reason in {unfit_for_win(part) for part in parts} - {None}:
                export.warnings.append(f"{stream}: left out, as {reason}")
            if parts := [part for part in parts if not unfit_for_win(part)]:
                fit[stream] = parts
        rates = {stream: float(parts[0].rate) for stream, parts in fit.items()}
        lines = self.channels.numbers(rates, {s: parts[0].start for s, parts in fit.items()})
        holders: dict[int, StreamId] = {}
        batches: list[Batch] = []
        for stream, parts in fit.items():
            number = lines[stream].number
            other = holders.setdefault(number, stream)
            if (other.station_code, other.location) != (stream.station_code, stream.location):
                raise SeisdialError(
                    f"{other} and {stream} both have the number {number:04X}; export them apart"
                )
            for time in self.channels.changes_within(stream, Span(parts[0].start, parts[-1].end)):
                export.warnings.append(
                    f"{stream}: its channel table holds only until {format_time(time)}, "
                    "when its sensor or position changed; export the rest apart"
                )
            batches += _seconds(parts, number, export.warnings)
        if not (data := write_win(batches, self.clock)):
            return []
        export.warnings.append(f"times are written in {self.clock.place}")
        written = [write_file(path, data)]
        if path.is_file():
            table = self.channels.as_file([lines[stream] for stream in holders.values()])
            written.append(write_file(path.with_name(f"{path.name}.ch"), table))
        return written


def segment_of(trace: Trace, stream: StreamId) -> Segment:
    timing = Timing(flags=TimingFlag.LEAP_SECOND) if trace.is_leap else Timing()
    return Segment(stream, trace.start, Fraction(trace.rate), trace.samples, timing)


def unlisted_channels(numbers: set[int], network: str) -> str:
    shown = " ".join(f"{number:04X}" for number in sorted(numbers)[:_NUMBERS_SHOWN])
    return (
        f"no channel table has {counted(len(numbers), 'channel')} "
        f"({shown}{' ...' * (len(numbers) > _NUMBERS_SHOWN)}), "
        f"kept under names like {win_names.fallback_codes(min(numbers), network).station}"
    )


def _table(beside: Beside | None) -> ChannelTable:
    try:
        return read_channel_table(beside.data) if beside else ChannelTable()
    except FormatError as error:
        raise FormatError(f"its channel table {beside and beside.name}: {error}") from None


def _end(trace: Trace) -> int:
    return trace.start + len(trace.samples) // trace.rate * SECOND


def _seconds(parts: list[Segment], number: int, warnings: list[str]) -> list[Batch]:
    cuts, stream = [whole_seconds(part, number) for part in parts], parts[0].stream
    if dropped := sum(map(len, parts)) - sum(int(cut.batch.blocks["rate"].sum()) for cut in cuts):
        warnings.append(
            f"{stream}: WIN has only whole seconds, so {dropped:,} samples are left out"
        )
    if (moved := max(cut.moved for cut in cuts)) > MICROSECOND:
        warnings.append(
            f"{stream}: samples are moved by up to {moved / SECOND:.6f} s, onto the second"
        )
    return [cut.batch for cut in cuts]
