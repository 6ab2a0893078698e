"""Gives a stream to each trace whose codes do not fit SEED, by WIN's rule. A name is kept."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from string import ascii_uppercase, digits
from typing import Any

from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from centre_agent.config.win import WinSettings
from centre_agent.formats import win_names
from centre_agent.formats.metadata import Channel
from centre_agent.formats.options import ImportOptions
from centre_agent.formats.orientation import is_steep
from centre_agent.formats.recording import Recording
from centre_agent.formats.win_names import Codes
from centre_agent.store import jobs
from centre_agent.store.archive import Archive
from centre_agent.store.inventory.history import StationHistory
from centre_agent.store.inventory.win_channels import GIVEN_STATIONS, WinChannels, codes_of
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Site, WinChannel
from centre_agent.store.schema.inventory import Precedence
from protocol.errors import FormatError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId

_NETWORK, _STATION, _LOCATION, _CHANNEL = (
    re.compile(rf"[A-Za-z0-9_-]{{{lengths}}}") for lengths in ("1,2", "1,5", "0,2", "1,3")
)
_LONE_COMPONENT = re.compile(r"[UZNE]")  # Z too, or it would be parted from its N and E
# WIN's others fit miniSEED, so they stay unless the station's name or the format is Japan's too.
_COMPONENT = re.compile(r"[a-z]?((UD|NS|EW)[12]?|[UZNE])|[XYuzne]")
# Of scaled samples. A table's channels count up from 01, and would need 1,260 alike to get here.
_SCALED_LOCATIONS = [f"Z{sign}" for sign in digits + ascii_uppercase]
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
    is_plain = _STATION.fullmatch(recording.station) and recording.usual_network is None
    return bool((_LONE_COMPONENT if is_plain else _COMPONENT).fullmatch(recording.component))


def fits_seed(recording: Recording) -> bool:
    """Whether all its codes stay as they are."""
    is_its_own = recording.network in ("", network_of(recording))
    return bool(is_its_own and _STATION.fullmatch(recording.station) and _is_seed(recording))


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
        if fits_seed(recording):
            return StreamId(network, recording.station, recording.location, recording.component)
        usual = (
            self.settings.network if recording.usual_network is None else recording.usual_network
        )
        told = self.settings.override(-1, recording.station, recording.component)
        with self._session() as session:
            rows = _table_rows(session, recording, network, usual)
            row = next((row for row in rows if _is_for(row, recording)), None)
            if not (row or recording.is_scaled) and isinstance(told, StreamId):
                return told
            if not row or recording.is_scaled:
                code = told.station_code if isinstance(told, StreamId) else told
                known = code or (rows[0].station if rows else None)
                station = known or self._station(session, recording, network or usual)
                # A station's table that lacks the component has no channel for it by another name.
                codes = self._channel(session, recording, station, may_match=not rows)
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
        if _is_foreign(recording):
            name = f"{name} of {recording.network}"
        given: dict[str, list[str]] = self._recall(session, GIVEN_STATIONS)
        if code := next((code for code, owner in given.items() if owner == [network, name]), None):
            return code
        own = recording.station.removeprefix(f"{network}.")
        is_fit = name == recording.station and _STATION.fullmatch(own)
        if is_fit and f"{network}.{own}" not in given:
            return f"{network}.{own}"
        # Another network's station gets a counter, as its namesake in this one may yet come.
        namesake = None if name == recording.station else f"{network}.{own}".upper()
        code = next(
            code
            for code, is_telling in _station_codes(recording.station, network)
            if code not in given
            and code != namesake
            and not self._is_taken(session, code, is_telling and not namesake)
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

    def _channel(
        self, session: Session, recording: Recording, station: str, *, may_match: bool
    ) -> Codes:
        name = f"{recording.location} {recording.component}".strip()
        first = _rule_codes(recording, station)
        if recording.is_scaled:  # metadata for counts would outrank its header, and not fit it
            name += f" in {recording.stated_unit}" if recording.sensor else " scaled"
            if recording.sensor and first.channel[1] == "H":
                # Hi-net's are short-period, and a broad band would pass for flat in a tensor.
                first = first._replace(channel=f"E{first.channel[1:]}")
            choices = (first._replace(location=each) for each in _SCALED_LOCATIONS)
            return self._claim(session, name, first, choices)
        if _is_seed(recording):
            return Codes(station, recording.location, recording.component, True)
        is_guess = recording.usual_channel or has_win_component(recording)
        if may_match and is_guess and not recording.sensor:
            found = _described(session, recording, first)
            if len(found) == 1 and self._adopt(session, name, found[0], float(recording.rate)):
                return Codes.exactly(found[0])
        return self._claim(session, name, first, win_names.with_other_locations(first))

    def _adopt(self, session: Session, name: str, stream: StreamId, rate: float) -> bool:
        """Give a component the inventory's stream, unless another tap or sensor has it."""
        key = _given_at(stream.station_code)
        given: dict[str, list[Any]] = self._recall(session, key)
        holders = {
            n.rpartition(" as ")[0] for n, c in given.items() if Codes(*c).at(rate) == stream
        }
        # A lone letter and a tap may be one channel, in two formats.
        if any((len(other) == 1) == (len(name) == 1) for other in holders - {name}):
            return False
        if name not in holders:
            entry = {f"{name} as {stream}": list(Codes.exactly(stream))}
            self._remember(session, key, given | entry)
        return True

    def _claim(self, session: Session, name: str, first: Codes, choices: Iterable[Codes]) -> Codes:
        """The codes that the station's component of that name has; or else the first free ones."""
        key, name = _given_at(first.station), f"{name} as {first.channel}"
        given: dict[str, list[Any]] = self._recall(session, key)
        if name in given:
            return Codes(*given[name])
        rows = session.scalars(
            select(WinChannel).filter_by(station=first.station, is_from_table=True)
        )
        taken = [*(Codes(*codes) for codes in given.values()), *map(codes_of, rows)]
        for codes in choices:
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


def _given_at(station: str) -> str:
    return f"channels given at {station}"


def _is_seed(recording: Recording) -> bool:
    """Whether its location and channel are SEED's."""
    return bool(
        _LOCATION.fullmatch(recording.location)
        and _CHANNEL.fullmatch(recording.component)
        and not (has_win_component(recording) or recording.usual_channel)
    )


def _is_foreign(recording: Recording) -> bool:
    """Whether it names a network that SEED has no room for."""
    return bool(recording.network and not network_of(recording))


def _rule_codes(recording: Recording, station: str) -> Codes:
    """The rule's choice for a component, which may be another's already."""
    component = recording.component
    if recording.usual_channel:
        # With its band fixed, a digitizer's taps need no locations to tell them apart.
        usual = Codes(station, "", recording.usual_channel)
        first = Codes.exactly(usual.at(float(recording.rate)))
    elif nied := has_win_component(recording) and _NIED_COMPONENT.fullmatch(component):
        is_strong = recording.sensor or _NIED_STATION.fullmatch(recording.station)
        direction = win_names.component_codes(nied[1], None, station).channel[-1]
        channel = f"HN{direction}" if is_strong else f"HH{direction}"
        # 1 is in KiK-net's borehole, and 2 at its surface.
        first = Codes(station, nied[2] and f"0{nied[2]}", channel)
    elif _CHANNEL.fullmatch(component) and not has_win_component(recording):
        first = Codes(station, "", component, True)
    else:
        first = win_names.component_codes(component, recording.sensor, station)
    plain = re.sub(r"[^A-Za-z0-9]", "", recording.location)
    return first._replace(location=(plain + first.location)[:2])


def _described(session: Session, recording: Recording, first: Codes) -> list[StreamId]:
    """The inventory's channels that it may be: at its time, of its rate and in its direction."""
    time, instrument, direction = recording.start, first.channel[1], first.channel[2]
    (history,) = StationHistory.read(session, [first.station], Span(time, time + 1))
    return [
        stream
        for stream in history.streams
        if (epoch := history.epoch(stream, time))
        and epoch.precedence > Precedence.HEADER
        and math.isclose(epoch.channel.rate or 0, recording.rate, rel_tol=1e-4)
        and _direction(epoch.channel) == direction
        and first.location in ("", stream.location)
        and instrument in ("H", stream.channel[1:2])  # H is the rule's guess for any sensor
        and stream.location not in _SCALED_LOCATIONS
    ]


def _direction(channel: Channel) -> str:
    """Its letter, or the one that its orientation would have."""
    letter = channel.stream.channel[-1].upper()
    if letter in "ZNE":
        return letter
    if is_steep(channel.dip) or (letter == "U" and channel.dip is None):
        return "Z"
    aim = channel.azimuth, channel.dip
    return next((name for name, each in win_names.ORIENTATIONS.items() if each == aim), letter)


def _table_rows(
    session: Session, recording: Recording, network: str, usual: str
) -> list[WinChannel]:
    """A station's lines in the channel tables: the current ones first, and our own network's."""
    if _is_foreign(recording):
        return []
    names = {recording.station.upper(), f"{network}.{recording.station}".upper()}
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
