"""Takes a file into the archive or the inventory, by what its content is."""

from contextlib import suppress
from dataclasses import replace

from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.sac import is_sac, read_sac
from centre_agent.formats.stationxml import is_stationxml
from centre_agent.store.archive import Added, Archive
from centre_agent.store.imported import Imported, UnknownFormatError
from centre_agent.store.inventory import Inventory
from centre_agent.store.inventory.importing import import_header, import_metadata
from protocol.errors import FormatError
from protocol.mseed import NotMseedError, is_mseed, read_mseed
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import DAY

_MOST_DAYS = 20_000  # each is a file, and a wrong rate spreads a few samples over decades


def import_data(
    data: bytes,
    archive: Archive,
    inventory: Inventory,
    *,
    publish: bool = False,
    options: ImportOptions = NO_OPTIONS,
) -> Imported:
    """FormatError if nothing in `data` can be taken."""
    if not data:
        raise FormatError("the file is empty")
    if is_sac(data) and not is_mseed(data):
        segment, channel = read_sac(data)
        result = _archive("SAC", [segment], archive, publish)
        remarks = import_header(channel, inventory, options)
        return replace(result, summary="; ".join([result.summary, *remarks]))
    if not is_stationxml(data):
        with suppress(NotMseedError):
            return _import_mseed(data, archive, publish)
    if imported := import_metadata(data, inventory, options):
        return imported
    raise UnknownFormatError(
        "not miniSEED, binary SAC, StationXML or a table with the headings "
        "station, latitude and longitude"
    )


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
