"""Gives a stream to each trace whose codes do not fit SEED, by WIN's rule. A name is kept."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from centre_agent.config.win import WinSettings
from centre_agent.formats import win_names
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.recording import Recording
from centre_agent.formats.win_names import Codes
from centre_agent.store import jobs
from centre_agent.store.archive import Archive
from centre_agent.store.inventory.win_channels import GIVEN_STATIONS, WinChannels, codes_of
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Site, WinChannel
from protocol.errors import FormatError
from protocol.spans import ALL_TIME
from protocol.streams import StreamId

_NETWORK, _STATION, _LOCATION, _CHANNEL = (
    re.compile(rf"[A-Za-z0-9_-]{{{lengths}}}") for lengths in ("1,2", "1,5", "0,2", "1,3")
)
_COMPONENT = re.compile(r"[a-z]?(UD|NS|EW)[12]?|[A-Za-z]?[UZNE]|[XYuzne]")  # WIN's, and not SEED's
_NIED_COMPONENT = re.compile(r"(UD|NS|EW)([12]?)")
_NIED_STATION = re.compile(r"([A-Z]{3})([0H]|2(?!9))(\d)(\d)")
_NIED_TENS = {"0": "0123456789", "H": "HIJKLMNOPQ", "2": "RSTUVWXYZ"}  # K-NET, KiK-net, sea floor


def network_of(recording: Recording) -> str:
    """The one that the file names, if SEED has room for it."""
    prefix, dot, _ = recording.station.partition(".")
    if dot and _NETWORK.fullmatch(prefix):
        return prefix.upper()
    return recording.network if _NETWORK.fullmatch(recording.network) else ""


def has_win_component(recording: Recording) -> bool:
    return bool(_COMPONENT.fullmatch(recording.component))


@dataclass
class StreamNames:
    engine: Engine
    archive: Archive
    channels: WinChannels
    settings: WinSettings
    options: ImportOptions
    _unsaved: dict[str, Any] = field(default_factory=dict)  # what a dry run would have stored

    def stream(self, recording: Recording) -> StreamId:
        network = network_of(recording) or self.options.network or ""
        is_its_own = recording.network in ("", network) and _STATION.fullmatch(recording.station)
        if is_its_own and _is_seed(recording):
            return StreamId(network, recording.station, recording.location, recording.component)
        usual = (
            self.settings.network if recording.usual_network is None else recording.usual_network
        )
        told = self.settings.override(-1, recording.station, recording.component)
        with self._session() as session:
            rows = _table_rows(session, recording.station, network, usual)
            row = next((row for row in rows if _is_for(row, recording)), None)
            if not row and isinstance(told, StreamId):
                return told
            if not row:
                known = told if isinstance(told, str) else rows[0].station if rows else None
                station = known or self._station(session, recording, network or usual)
                return self._channel(session, recording, station).at(float(recording.rate))
            if recording.samples.dtype.kind != "i":  # not counts, so the table's gain is not theirs
                codes = self._claim(session, f"{row.component} scaled", codes_of(row))
                return codes.at(float(recording.rate))
        if not self.options.dry_run:
            self.channels.note_rates([(row, float(recording.rate))])
        return codes_of(row).at(float(recording.rate))

    def _session(self) -> AbstractContextManager[Session]:
        return (
            Session(self.engine) if self.options.dry_run else transaction(self.engine, "inventory")
        )

    def _station(self, session: Session, recording: Recording, network: str) -> str:
        name = recording.station
        if recording.network and not network_of(recording):
            name = f"{name} of {recording.network}"
        given: dict[str, list[str]] = self._recall(session, GIVEN_STATIONS)
        if code := next((code for code, owner in given.items() if owner == [network, name]), None):
            return code
        own = recording.station.removeprefix(f"{network}.")
        is_fit = name == recording.station and _STATION.fullmatch(own)
        if is_fit and f"{network}.{own}" not in given:
            return f"{network}.{own}"
        code = next(
            code
            for code, is_telling in _station_codes(recording.station, network)
            if code not in given and not self._is_taken(session, code, is_telling)
        )
        self._remember(session, GIVEN_STATIONS, given | {code: [network, name]})
        return code

    def _is_taken(self, session: Session, code: str, is_telling: bool) -> bool:
        """A code that `is_telling` can mean only one station, which the inventory may know."""
        if session.scalar(select(WinChannel.id).filter_by(station=code).limit(1)):
            return True
        return not is_telling and bool(
            session.get(Site, code) or self.archive.streams_of(code, ALL_TIME)
        )

    def _channel(self, session: Session, recording: Recording, station: str) -> Codes:
        component, location = recording.component, recording.location
        if _is_seed(recording):
            return Codes(station, location, component, True)
        nied = _NIED_COMPONENT.fullmatch(component)
        if recording.usual_channel:
            # With its band fixed, a digitizer's taps need no locations to tell them apart.
            usual = Codes(station, "", recording.usual_channel)
            first = Codes.exactly(usual.at(float(recording.rate)))
        elif nied:  # 1 is in KiK-net's borehole, and 2 at its surface
            is_strong = recording.sensor or _NIED_STATION.fullmatch(recording.station)
            direction = win_names.component_codes(nied[1], None, station).channel[-1]
            channel = f"HN{direction}" if is_strong else f"HH{direction}"
            first = Codes(station, nied[2] and f"0{nied[2]}", channel)
        elif _CHANNEL.fullmatch(component) and not has_win_component(recording):
            first = Codes(station, "", component, True)
        else:
            first = win_names.component_codes(component, recording.sensor, station)
        if plain := re.sub(r"[^A-Za-z0-9]", "", location):
            first = first._replace(location=(plain + first.location)[:2])
        return self._claim(session, f"{location} {component}".strip(), first)

    def _claim(self, session: Session, name: str, first: Codes) -> Codes:
        """The codes that the station's component of that name has; or else the first free ones."""
        key, name = f"channels given at {first.station}", f"{name} as {first.channel}"
        given: dict[str, list[Any]] = self._recall(session, key)
        if name in given:
            return Codes(*given[name])
        rows = session.scalars(
            select(WinChannel).filter_by(station=first.station, is_from_table=True)
        )
        taken = [*(Codes(*codes) for codes in given.values()), *map(codes_of, rows)]
        for codes in win_names.with_other_locations(first):
            if not any(map(codes.clashes_with, taken)):
                self._remember(session, key, given | {name: list(codes)})
                return codes
        raise FormatError(f"{first.station} has too many channels like {name}")

    def _recall(self, session: Session, key: str) -> Any:
        return self._unsaved.get(key) or jobs.recall(session, key, {})

    def _remember(self, session: Session, key: str, value: Any) -> None:
        if self.options.dry_run:
            self._unsaved[key] = value
        else:
            jobs.remember(session, key, value)


def _is_seed(recording: Recording) -> bool:
    """Whether its location and channel are SEED's."""
    return bool(
        _LOCATION.fullmatch(recording.location)
        and _CHANNEL.fullmatch(recording.component)
        and not (has_win_component(recording) or recording.usual_channel)
    )


def _table_rows(session: Session, name: str, network: str, usual: str) -> list[WinChannel]:
    """A station's lines in the channel tables: the current ones first, and our own network's."""
    names = {name.upper(), f"{network}.{name}".upper()}
    query = select(WinChannel).where(
        func.upper(WinChannel.name).in_(names), WinChannel.is_from_table
    )
    rows = [
        row
        for row in session.scalars(query.order_by(WinChannel.id))
        if not network or "." in row.name or network in (row.scope, row.station.partition(".")[0])
    ]
    return sorted(rows, key=lambda row: (row.scope != (network or usual), not row.is_current))


def _is_for(row: WinChannel, recording: Recording) -> bool:
    return row.component == recording.component and not recording.location


def _station_codes(name: str, network: str) -> Iterator[tuple[str, bool]]:
    """Each with whether the name can be told from it."""
    if nied := _NIED_STATION.fullmatch(name.removeprefix(f"{network}.")):
        prefecture, kind, tens, ones = nied.groups()
        yield f"{network}.{prefecture}{_NIED_TENS[kind][int(tens)]}{ones}", True
    for code in win_names.station_codes(name, network):
        yield code, code == f"{network}.{name}"
