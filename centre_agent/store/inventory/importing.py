"""Takes a file of station metadata into the inventory, by what its content is."""

from centre_agent.formats.event_csv import is_event_table
from centre_agent.formats.metadata import Channel, Metadata
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.pole_zeros import is_pole_zeros
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.stationxml import is_stationxml, read_stationxml
from centre_agent.formats.table import NoHeaderError
from centre_agent.store.imported import Imported
from centre_agent.store.inventory import Inventory
from protocol.errors import FormatError
from protocol.text import counted


def import_metadata(data: bytes, inventory: Inventory, options: ImportOptions) -> Imported | None:
    """None if `data` is of another kind. Of full SEED, its control headers will do."""
    if is_stationxml(data):
        metadata = _with_stations(read_stationxml(data))
        return _described("StationXML", metadata, inventory.add_stationxml(metadata, data))
    if is_pole_zeros(data):
        raise FormatError(
            "SAC pole-zeros are not kept in the inventory; "
            "give them to mt with the waveforms, or import StationXML"
        )
    try:
        if is_event_table(data, options):
            raise NoHeaderError
        metadata = _with_stations(read_station_csv(data, options))
    except NoHeaderError:
        return None
    return _described("station table", metadata, inventory.set_sites(metadata.sites))


def import_header(channel: Channel, inventory: Inventory, options: ImportOptions) -> list[str]:
    """Take what a waveform's header says of its channel. Returns remarks on what has changed."""
    return ["inventory updated"] * bool(not options.dry_run and inventory.add_header(channel))


def _with_stations(metadata: Metadata) -> Metadata:
    if not metadata.sites:
        raise FormatError(metadata.problems[0] if metadata.problems else "it lists no station")
    return metadata


def _described(kind: str, metadata: Metadata, changes: int) -> Imported:
    counts = [counted(len(metadata.sites), "station")]
    if metadata.channels:
        counts.append(counted(len(metadata.channels), "channel epoch"))
    outcome = "inventory updated" if changes else "nothing new"
    summary = f"{kind}, {', '.join(counts)}; {outcome}"
    return Imported(summary, metadata.problems, details=metadata.details)
