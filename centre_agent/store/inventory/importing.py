"""Takes a file of station metadata into the inventory, by what its content is."""

from dataclasses import replace

from centre_agent.formats.event_csv import is_event_table
from centre_agent.formats.inventories import POLE_ZEROS, STATION_TEXT, Described, read_inventory
from centre_agent.formats.metadata import Channel, Metadata, Position, SiteEpoch
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.table import NoHeaderError
from centre_agent.store import jobs
from centre_agent.store.imported import Imported
from centre_agent.store.inventory import Inventory, sites
from centre_agent.store.inventory.changes import Edit
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.text import counted
from protocol.times import LIMIT

NETWORKS = "network descriptions"

_LINES_SHOWN = 20


def import_metadata(
    data: bytes, inventory: Inventory, options: ImportOptions, name: str = ""
) -> Imported | None:
    """None if `data` is of another kind. Of full SEED, its control headers will do."""
    if not (described := read_inventory(data, options, name) or _read_table(data, options)):
        return None
    kind, metadata, document, remarks = described
    stations = metadata.stations
    if not stations and (metadata.problems or not metadata.networks):
        raise FormatError(metadata.problems[0] if metadata.problems else "it lists no station")
    counts = [counted(len(stations), "station") if stations else _networks(metadata)]
    if metadata.channels:
        counts.append(counted(len(metadata.channels), "channel epoch"))
    if flat := sum(channel.is_flat for channel in metadata.channels):
        remarks.append(
            f"{counted(flat, 'response')} without stages, taken as flat if none are known"
        )
    known = _without_weak_sites(metadata, inventory, is_implied=kind in (STATION_TEXT, POLE_ZEROS))
    source = f"{kind} {name}".strip()
    edit = inventory.enter(
        known, document, source, overwrite=options.replace, dry_run=options.dry_run
    )
    edit.count += _describe_networks(inventory, metadata.networks, options.dry_run)
    if unplaced := [s for s, at in inventory.sites(stations - {*metadata.sites}).items() if not at]:
        remarks.append(f"{counted(len(unplaced), 'station')} without coordinates yet")
    imported = reported(f"{kind}, {', '.join(counts)}", edit, options.dry_run)
    return replace(
        imported,
        problems=metadata.problems + imported.problems,
        remarks=imported.remarks + remarks,
        details=metadata.details + imported.details,
    )


def import_header(channel: Channel, inventory: Inventory, options: ImportOptions) -> list[str]:
    """Take what a waveform's header says of its channel. Returns remarks on what has changed."""
    edit = inventory.enter_header(channel, dry_run=options.dry_run)
    return [_outcome(edit, options.dry_run)] * bool(edit.count) + edit.remarks


def reported(subject: str, edit: Edit, dry_run: bool = False) -> Imported:
    """What an edit did, for the operator."""
    lines = edit.lines + edit.remarks
    if more := lines[_LINES_SHOWN:]:
        where = f"; see inventory history {edit.number}" if edit.number else ""
        lines[_LINES_SHOWN:] = [f"and {len(more):,} more{where}"]
    what = f"inventory change {edit.number}: {edit.summary}" if edit.number else edit.summary
    return Imported(
        f"{subject}; {_outcome(edit, dry_run)}", edit.problems, details=[what] * bool(what) + lines
    )


def _outcome(edit: Edit, dry_run: bool) -> str:
    changed = "the inventory would be updated" if dry_run else "inventory updated"
    return changed if edit.count else "nothing new"


def _networks(metadata: Metadata) -> str:
    return f"{counted(len(metadata.networks), 'network')} without stations"


def _read_table(data: bytes, options: ImportOptions) -> Described | None:
    try:
        if is_event_table(data, options):
            return None
        metadata = read_station_csv(data, options)
    except NoHeaderError:
        return None
    remarks = []
    if options.since is not None:
        since, dated = Span(options.since, LIMIT), {e.station for e in metadata.site_epochs}
        undated = [SiteEpoch(s, since, at) for s, at in metadata.sites.items() if s not in dated]
        metadata.site_epochs += undated
        metadata.channels = [
            replace(c, span=Span(since.start, c.span.end))
            if c.span.start == -LIMIT < since.start < c.span.end
            else c
            for c in metadata.channels
        ]
        remarks += ["its rows have dates, so --since did not apply"] * (not undated)
    return Described("station table", metadata, b"", remarks)


def _without_weak_sites(metadata: Metadata, inventory: Inventory, *, is_implied: bool) -> Metadata:
    """A known site gives way neither to 0°, 0°, nor to the one that a list of channels implies."""
    is_implied &= bool(metadata.channels)

    def is_weak(station: str, place: Position, time: int | None) -> bool:
        is_null = not (place.latitude or place.longitude)
        if not (is_null or is_implied) or not inventory.site(station):
            return False
        known = (
            inventory.site(station) if time is None else inventory.history(station).site_at(time)
        )
        level = Position(place.latitude, place.longitude)
        return known != place and (
            is_null or sites.metres_between(known or level, level) < sites.MOVED
        )

    dated = [e for e in metadata.site_epochs if not is_weak(e.station, e.position, e.span.start)]
    kept, dropped = {e.station for e in dated}, {e.station for e in metadata.site_epochs}
    places = {
        station: place
        for station, place in metadata.sites.items()
        if station in kept or not (station in dropped or is_weak(station, place, None))
    }
    channels = [
        replace(c, position=None)
        if c.position == metadata.sites.get(code := c.stream.station_code)
        and code not in places
        and not is_implied
        else c
        for c in metadata.channels
    ]
    return replace(metadata, sites=places, site_epochs=dated, channels=channels)


def _describe_networks(inventory: Inventory, descriptions: dict[str, str], dry_run: bool) -> bool:
    if not descriptions:
        return False
    with jobs.writing(inventory.engine) as session:
        known = jobs.recall(session, NETWORKS, {})
        if not dry_run:
            jobs.remember(session, NETWORKS, known | descriptions)
    return bool(known | descriptions != known)
