"""Takes a file into the archive or the inventory, by what its content is."""

from dataclasses import dataclass, field, replace

from centre_agent.formats.event_csv import is_event_table
from centre_agent.formats.metadata import Metadata
from centre_agent.formats.pole_zeros import is_pole_zeros
from centre_agent.formats.sac import is_sac, read_sac
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.stationxml import is_stationxml, read_stationxml
from centre_agent.formats.table import NoHeaderError
from centre_agent.store.archive import Added, Archive
from centre_agent.store.inventory import Inventory
from protocol.errors import FormatError
from protocol.mseed import NotMseedError, is_mseed, read_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import DAY

_MOST_DAYS = 20_000  # each is a file, and a wrong rate spreads a few samples over decades


class UnknownFormatError(FormatError):
    """The content is of no kind that this reader knows."""


@dataclass(frozen=True)
class Imported:
    summary: str
    problems: list[str] = field(default_factory=list)  # the parts that were skipped
    added: Added = Added()  # noqa: RUF009  (immutable)
    streams: frozenset[StreamId] = frozenset()
    is_news: bool = True
    remarks: list[str] = field(default_factory=list)  # for people, after the summary


def import_data(
    data: bytes, archive: Archive, inventory: Inventory, *, publish: bool = False
) -> Imported:
    """FormatError if nothing in `data` can be taken."""
    if not data:
        raise FormatError("the file is empty")
    if is_sac(data) and not is_mseed(data):
        segment, channel = read_sac(data)
        result = _archive("SAC", [segment], archive, publish)
        updated = inventory.add_header(channel)
        return replace(result, summary=result.summary + "; inventory updated" * bool(updated))
    if is_stationxml(data):
        metadata = _with_stations(read_stationxml(data))
        return _described("StationXML", metadata, inventory.add_stationxml(metadata, data))
    try:
        return _import_mseed(data, archive, publish)
    except NotMseedError:
        pass
    if is_pole_zeros(data):
        raise FormatError(
            "SAC pole-zeros are not kept in the inventory; "
            "give them to mt with the waveforms, or import StationXML"
        )
    try:
        if is_event_table(data):
            raise NoHeaderError
        metadata = _with_stations(read_station_csv(data))
    except NoHeaderError:
        raise UnknownFormatError(
            "not miniSEED, binary SAC, StationXML or a table with the headings "
            "station, latitude and longitude"
        ) from None
    return _described("station table", metadata, inventory.set_sites(metadata.sites))


def _import_mseed(data: bytes, archive: Archive, publish: bool) -> Imported:
    reading = read_mseed(data)
    logs = f"{counted(reading.text_records, 'record')} without samples"
    if not reading.segments:
        raise FormatError("; ".join([f"this miniSEED has only {logs}", *reading.problems[:1]]))
    result = _archive("miniSEED", reading.segments, archive, publish)
    summary = result.summary + f"; passed over {logs}" * bool(reading.text_records)
    return replace(result, summary=summary, problems=reading.problems)


def _archive(kind: str, segments: list[Segment], archive: Archive, publish: bool) -> Imported:
    if sum(segment.span.length for segment in segments) > _MOST_DAYS * DAY:
        raise FormatError(f"its streams add up to over {_MOST_DAYS:,} days; check its sample rate")
    added = archive.add(segments, publish=publish)
    streams = {segment.stream for segment in segments}
    return Imported(summarise(kind, streams, added), added=added, streams=frozenset(streams))


def summarise(kind: str, streams: set[StreamId], added: Added) -> str:
    summary = str(min(streams)) if len(streams) == 1 else counted(len(streams), "stream")
    summary += f", {counted(added.new, 'new sample')}"
    if added.conflicting:
        summary += f" ({added.conflicting:,} beside different samples for the same times)"
    if added.duplicate:
        summary += f", {added.duplicate:,} already held"
    return f"{kind}, {summary}"


def _with_stations(metadata: Metadata) -> Metadata:
    if not metadata.sites:
        raise FormatError(metadata.problems[0] if metadata.problems else "it lists no station")
    return metadata


def _described(kind: str, metadata: Metadata, changes: int) -> Imported:
    counts = [counted(len(metadata.sites), "station")]
    if metadata.channels:
        counts.append(counted(len(metadata.channels), "channel epoch"))
    outcome = "inventory updated" if changes else "nothing new"
    return Imported(f"{kind}, {', '.join(counts)}; {outcome}", metadata.problems)
