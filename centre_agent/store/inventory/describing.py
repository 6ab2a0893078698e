"""An operator's own changes to the inventory: an instrument from a date on, and a closing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.inventories import unplaced
from centre_agent.formats.metadata import USUAL_RATE
from centre_agent.formats.stationxml import UNKNOWN, metadata_of, write_stationxml
from centre_agent.formats.win_names import ORIENTATIONS
from centre_agent.store.inventory import Inventory, derived, epochs
from centre_agent.store.inventory.changes import Edit, editing
from centre_agent.store.schema.inventory import Epoch
from protocol.errors import FormatError, UsageError
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import LIMIT

_TURNS = {"N": 0, "1": 0, "E": 90, "2": 90}  # from the first horizontal


@dataclass(frozen=True)
class Installation:
    """An instrument, and how it is set up wherever it is applied."""

    name: str
    response: Callable[[float], Any]  # ObsPy's Response, for a sample rate
    span: Span
    rate: float | None = None
    depth: float | None = None
    azimuth: float | None = None  # of the first horizontal


def matching(inventory: Inventory, recorded: Iterable[StreamId], globs: str) -> list[StreamId]:
    """The known streams that match, and those that a glob spells out for known stations.

    Streams that our stations derive from another of them are left out, as they inherit.
    """
    stations = inventory.stations()
    known = {*recorded, *(StreamId.parse(row.stream) for row in inventory.epochs(stations))}
    stations = sorted({*stations, *(stream.station_code.upper() for stream in known)})
    spelt = {_spelt(glob, s) for glob in globs.upper().split(",") for s in [*stations, None]}
    candidates = {str(s).upper(): s for s in (*filter(None, spelt), *known) if s.matches(globs)}
    with Session(inventory.engine) as session:
        ours = derived.our_stations(session)
    found = sorted(candidates.values())
    return [s for s in found if not (s.station_code in ours and derived.parents(found, s))]


def install(
    inventory: Inventory,
    streams: Iterable[StreamId],
    installation: Installation,
    *,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Edit:
    from obspy import Inventory as Networks

    networks = [
        unplaced(stream.network, stream.station, [_channel(inventory, stream, installation)])
        for stream in streams
    ]
    document = write_stationxml(described := Networks(networks))
    source = f"description {installation.name}"
    metadata = metadata_of(described)
    return inventory.enter(metadata, document, source, overwrite=overwrite, dry_run=dry_run)


def close(inventory: Inventory, globs: str, time: int, *, dry_run: bool = False) -> Edit:
    """End the epochs of those streams that are in force at `time`."""
    in_force = select(Epoch).where(Epoch.start <= time, Epoch.end > time)

    def rows(session: Session) -> list[Epoch]:
        return [r for r in session.scalars(in_force) if StreamId.parse(r.stream).matches(globs)]

    with Session(inventory.engine) as session:
        if not (stations := {row.station for row in rows(session)}):
            raise UsageError(f"no stream like {globs} has an epoch then; see inventory list")
    with editing(inventory.engine, stations, f"closing of {globs}", dry_run=dry_run) as edit:
        for row in rows(edit.session):
            if row.station in stations:
                epochs.close(edit.session, row, time)
    return edit


def _spelt(glob: str, station: str | None) -> StreamId | None:
    """The stream at `station`, or at its own, of a glob that has no wildcard in LOC.CHA."""
    rest, _, channel = glob.strip().rpartition(".")
    codes, _, location = rest.rpartition(".")
    try:
        return StreamId.parse(f"{station or codes}.{location}.{channel}") if codes else None
    except FormatError:
        return None


def _channel(inventory: Inventory, stream: StreamId, installation: Installation) -> Any:
    """What is not given stays as it was known, or follows from the component's letter."""
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Equipment

    (start, end), letter = installation.span, stream.channel[-1].upper()
    known = inventory.channel(stream, start)
    usual = ORIENTATIONS.get(letter, (None, 0.0 if letter in _TURNS else None))
    azimuth, dip = (known.azimuth, known.dip) if known.dip is not None else usual
    if installation.azimuth is not None and letter in _TURNS:
        azimuth = (installation.azimuth + _TURNS[letter]) % 360
    with Session(inventory.engine) as session:
        rate = installation.rate or derived.last_rate(session, stream) or known.rate
    depth = next(d for d in (installation.depth, known.depth, UNKNOWN) if d is not None)
    channel = Channel(stream.channel, stream.location, 0, 0, UNKNOWN, depth, azimuth, dip)
    channel.start_date = UTCDateTime(ns=start) if start > -LIMIT else None
    channel.end_date = UTCDateTime(ns=end) if end < LIMIT else None
    channel.sample_rate, channel.response = rate, installation.response(rate or USUAL_RATE)
    channel.sensor = Equipment(description=installation.name)
    return channel
