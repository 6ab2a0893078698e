"""Our stations, by whatever name another agency or a WIN file calls them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from sqlalchemy import select, union
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Position
from centre_agent.store import jobs
from centre_agent.store.inventory import epochs
from centre_agent.store.inventory.history import StationHistory
from centre_agent.store.schema import WinChannel
from centre_agent.store.schema.inventory import Epoch, Site, SiteEpochRow

ALIASES = "station aliases"


class Sites(Mapping[str, Position]):
    """By NET.STA. One that was listed without a network serves for any."""

    def __init__(self, known: dict[str, Position]) -> None:
        self._known = known

    def __getitem__(self, station: str) -> Position:
        name = station.upper()
        return self._known.get(name) or self._known["." + name.partition(".")[2]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


class Names:
    """As things stood when it was made."""

    def __init__(self, session: Session) -> None:
        self._engine = session.get_bind()
        rows = session.scalars(select(Site))
        self.sites = Sites({row.station: epochs.position_of(row) or Position(0, 0) for row in rows})
        by_code = defaultdict(list)
        for station in self.sites:
            by_code[station.partition(".")[2]].append(station)
        for code, found in by_code.items():  # one without a network is no rival of the others
            by_code[code] = [station for station in found if not station.startswith(".")] or found
        tabled = select(WinChannel.name, WinChannel.station).filter_by(is_current=True).distinct()
        self._known = {code: found[0] for code, found in by_code.items() if len(found) == 1}
        self._known |= {name.upper(): station for name, station in session.execute(tabled)}
        aliases: dict[str, str] = jobs.recall(session, ALIASES, {})
        self._known |= {alias: self.station(name) for alias, name in aliases.items()}

    @property
    def stamp(self) -> object:
        return sorted(self._known.items())

    def sites_at(self, time: int) -> Sites:
        """Where the stations stood at that time. `sites` has where they stand now."""
        then = {history.station: history.position(time) for history in self._moved}
        return Sites({name: then.get(name) or now for name, now in self.sites.items()})

    @cached_property
    def _moved(self) -> list[StationHistory]:
        """Of the stations that have an epoch at another latitude or longitude."""
        elsewhere = (
            select(table.station)
            .join(Site, table.station == Site.station)
            .where((table.latitude != Site.latitude) | (table.longitude != Site.longitude))
            for table in (Epoch, SiteEpochRow)
        )
        with Session(self._engine) as session:
            stations = session.scalars(union(*elsewhere)).all()
            return StationHistory.read(session, stations) if stations else []

    def station(self, name: str) -> str:
        """By the alias table, a channel table, or a code that only one station has; else as is."""
        return self._known.get(name.upper(), name)

    def spellings(self, stations: Iterable[str]) -> set[str]:
        ours = {self.station(name.upper()) for name in stations}
        return ours | {name for name, station in self._known.items() if station in ours}
