"""Takes waveforms into the archive, and what their headers say into the inventory."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from datetime import UTC, timedelta, tzinfo
from typing import BinaryIO

from centre_agent.earth.zones import zone
from centre_agent.formats.applying import check_network, check_zone
from centre_agent.formats.metadata import Channel
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.recording import Recording
from centre_agent.formats.sac import is_sac, read_sac, read_sac_recording
from centre_agent.formats.waveforms import Waveforms
from centre_agent.store.archive import Added, Archive
from centre_agent.store.imported import Imported, UnknownFormatError
from centre_agent.store.inventory import Inventory
from centre_agent.store.inventory.importing import import_header, import_metadata
from centre_agent.store.stream_names import StreamNames, fits_seed, has_win_component, network_of
from protocol.errors import FormatError
from protocol.mseed import MseedReader, NotMseedError, control_headers, is_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.text import counted, printable
from protocol.times import DAY, LIMIT, MICROSECOND, to_datetime

_MOST_DAYS = 20_000  # each is a file, and a wrong rate spreads a few samples over decades
_NAMES_SHOWN = 6
_STATION_HEADER = re.compile(rb"\d{6}S 050")


def import_data(
    data: bytes,
    archive: Archive,
    inventory: Inventory,
    *,
    publish: bool = False,
    options: ImportOptions = NO_OPTIONS,
) -> Imported:
    """Take miniSEED, binary SAC under its own codes, or metadata. FormatError if nothing can be."""
    if not data:
        raise FormatError("the file is empty")
    files = WaveformFiles(archive, inventory, options, publish)
    if is_sac(data) and not is_mseed(data):
        segment, channel = read_sac(data)
        return files._with_headers("SAC", [segment], [channel])
    if is_mseed(data) or b"\0" in data:  # a long text is slow to search
        with suppress(NotMseedError):
            return files.import_mseed(io.BytesIO(data))
    if imported := import_metadata(data, inventory, options):
        return imported
    raise UnknownFormatError(
        "not miniSEED, binary SAC, station metadata or a table with the headings "
        "station, latitude and longitude"
    )


@dataclass(frozen=True)
class WaveformFiles:
    archive: Archive
    inventory: Inventory
    options: ImportOptions = NO_OPTIONS
    publish: bool = False

    def import_mseed(self, file: BinaryIO) -> Imported:
        """A piece at a time. NotMseedError if there is no record, as in a dataless volume."""
        self._check_options(file)
        reader = MseedReader(file.read)
        result = self._add("miniSEED", map(self._with_network, reader.pieces()))
        logs = f"{counted(reader.text_records, 'record')} without samples"
        file.seek(0)
        if not result.streams:
            if reader.text_records:
                problem = reader.problems[:1]
                raise FormatError("; ".join([f"this miniSEED has only {logs}", *problem]))
            if reader.problems and is_mseed(file.read(8)):
                raise FormatError(f"no miniSEED record can be read ({reader.problems[0]})")
            raise NotMseedError("not miniSEED")
        summary = result.summary + f"; passed over {logs}" * bool(reader.text_records)
        result = replace(result, summary=summary, problems=reader.problems + result.problems)
        return self._with_volume(result, file)

    def import_sac(self, data: bytes, names: StreamNames) -> Imported:
        trace = read_sac_recording(data)
        result = self._recordings("SAC", [trace], None, names)
        remarks = result.remarks + _on_units(trace)
        if has_win_component(trace) and not self.options.timezone:
            remarks.append("times taken as UTC, though WIN's converters write JST (--timezone JST)")
        return replace(result, remarks=remarks)

    def import_other(self, waveforms: Waveforms, names: StreamNames) -> Imported:
        form, recordings, remarks, problems = waveforms
        result = self._recordings(form.title, recordings, form.zone, names)
        if not (form.zone or self.options.timezone):
            remarks = ["times taken as UTC", *remarks]
        return replace(result, remarks=result.remarks + remarks, problems=problems)

    def _check_options(self, file: BinaryIO) -> None:
        """Before anything is stored. It reads only as far as the first stream that fits."""
        timezone, network, stations = self.options.timezone, self.options.network, set[str]()
        for piece in MseedReader(file.read).pieces() if timezone or network else ():
            check_zone(timezone, UTC, "miniSEED")
            stations |= {segment.stream.station_code for segment in piece}
            if not network or any(s.stream.network.upper() in ("", network) for s in piece):
                break
        if network and stations:
            check_network(stations, network)
        file.seek(0)

    def _with_network(self, piece: list[Segment]) -> list[Segment]:
        if not (network := self.options.network):
            return piece
        return [
            s if s.stream.network else replace(s, stream=replace(s.stream, network=network))
            for s in piece
        ]

    def _with_volume(self, result: Imported, file: BinaryIO) -> Imported:
        """Full SEED describes its stations before their records."""
        try:
            if not _STATION_HEADER.search(headers := control_headers(file.read)):
                return result
            if not (stations := import_metadata(headers, self.inventory, self.options)):
                raise FormatError("they do not begin with the volume's identifier")
        except FormatError as error:
            return replace(result, problems=[*result.problems, f"its station headers: {error}"])
        return result.followed_by(replace(stations, applied=frozenset(["since"])))

    def _recordings(
        self, kind: str, traces: list[Recording], own_zone: tzinfo | None, names: StreamNames
    ) -> Imported:
        options, remarks = self.options, []
        if own_zone:
            check_zone(options.timezone, own_zone, f"{kind} file")
        elif options.timezone:
            traces = [_in_utc(trace, zone(options.timezone)) for trace in traces]
            remarks.append(f"times taken as {zone(options.timezone)}")
        if options.network:
            check_network({f"{network_of(trace)}." for trace in traces}, options.network)
        is_nameless = not all(trace.station and trace.component for trace in traces)
        if is_nameless and not options.station:
            raise FormatError(f"this {kind} file names no station or no channel; give --station")
        segments, headers, renamed = [], [], dict[str, StreamId]()
        for number, trace in enumerate(traces, 1):
            codes = trace.network, trace.station, trace.location, trace.component
            station, component = trace.station or options.station, trace.component or str(number)
            trace = replace(trace, station=station or "", component=component)
            segment, header = trace.named(stream := names.stream(trace))
            segments.append(segment)
            if header != Channel(stream, header.span, rate=header.rate):
                headers.append(header)
            if codes != (codes[0] and stream.network, *astuple(stream)[1:]):
                renamed[printable(" ".join(filter(None, codes)) or f"trace {number}")] = stream
        if renamed:
            pairs = [f"{old} as {new}" for old, new in renamed.items()]
            if more := pairs[_NAMES_SHOWN:]:
                pairs[_NAMES_SHOWN:] = [f"and {len(more):,} more"]
            remarks.append(f"named {', '.join(pairs)}")
        result = self._with_headers(kind, segments, headers)
        return replace(result, remarks=remarks, applied=frozenset(["station"] * is_nameless))

    def _with_headers(self, kind: str, segments: list[Segment], headers: list[Channel]) -> Imported:
        result = self._add(kind, [segments])
        said = (r for each in headers for r in import_header(each, self.inventory, self.options))
        return replace(result, summary="; ".join([result.summary, *dict.fromkeys(said)]))

    def _add(self, kind: str, pieces: Iterable[list[Segment]]) -> Imported:
        added, streams, problems = Added(), set[StreamId](), []
        try:
            for piece in _within_days(pieces):
                if self.options.dry_run:
                    added += Added(sum(map(len, piece)))
                else:
                    added += self.archive.add(piece, publish=self.publish)
                streams |= {segment.stream for segment in piece}
        except FormatError as error:
            if not streams:
                raise
            problems.append(f"the rest: {error}")
        summary = summarise(kind, streams, added, dry_run=self.options.dry_run) if streams else ""
        return Imported(summary, problems, added, frozenset(streams))


def summarise(kind: str, streams: set[StreamId], added: Added, *, dry_run: bool = False) -> str:
    """A dry run does not know what the archive holds already."""
    summary = str(min(streams)) if len(streams) == 1 else counted(len(streams), "stream")
    summary += f", {counted(added.new, 'sample' if dry_run else 'new sample')}"
    if added.conflicting:
        summary += f" ({added.conflicting:,} beside different samples for the same times)"
    if added.duplicate:
        summary += f", {added.duplicate:,} already held"
    return f"{kind}, {summary}"


def _on_units(trace: Recording) -> list[str]:
    """What an operator must know of SAC whose samples may not be counts."""
    if trace.sensor:
        return [
            f"samples taken as {trace.stated_unit}, with a flat response, "
            "which is wrong below the sensor's natural frequency"
        ]
    if trace.is_scaled and fits_seed(trace):
        return [
            "its samples are scaled or filtered, and have no response of their own: "
            "one that the inventory has for counts may not fit them"
        ]
    if trace.is_scaled:
        return ["its samples are scaled to a unit that is in doubt, and have no response"]
    if trace.stated_unit and has_win_component(trace):
        return [f"its whole samples are taken as counts, though IDEP says {trace.stated_unit}"]
    return []


def _within_days(pieces: Iterable[list[Segment]]) -> Iterator[list[Segment]]:
    length = 0
    for piece in pieces:
        length += sum(segment.span.length for segment in piece)
        if length > _MOST_DAYS * DAY:
            raise FormatError(
                f"its streams add up to over {_MOST_DAYS:,} days; check its sample rate"
            )
        yield piece


def _in_utc(trace: Recording, place: tzinfo) -> Recording:
    """Where the clocks go back, the hour that comes twice is taken for the first."""
    if abs(trace.start) > LIMIT:
        return trace
    offset = place.utcoffset(to_datetime(trace.start).replace(tzinfo=None)) or timedelta()
    return replace(trace, start=trace.start - offset // timedelta(microseconds=1) * MICROSECOND)
