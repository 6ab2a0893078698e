"""WIN's pick files, with the station names and channel numbers of our tables."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path

from sqlalchemy.orm import Session

from centre_agent.earth.zones import zone
from centre_agent.formats.applying import check_network, rename_stations, stations_of
from centre_agent.formats.hypocentre import Bulletin
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.picks import first_arrival
from centre_agent.formats.quakeml import EventDetail
from centre_agent.formats.win_names import station_codes
from centre_agent.formats.win_picks import Site, read_pick_file, write_pick_file
from centre_agent.home import Home
from centre_agent.store.archive.exporting import write_file
from centre_agent.store.inventory.names import Names
from centre_agent.store.inventory.win_channels import Numbering, stream_of
from protocol.errors import FormatError


def read(home: Home, data: bytes, place: tzinfo, options: ImportOptions = NO_OPTIONS) -> Bulletin:
    if options.columns:
        raise FormatError("a WIN pick file has no headings; leave out --column")
    numbering = home.win_channels.numbering(options.network)
    bulletin = read_pick_file(data, place, lambda number: numbering.codes(number).station)
    if network := options.network:
        _give_network(bulletin, network, numbering)
    return bulletin


def _give_network(bulletin: Bulletin, network: str, numbering: Numbering) -> None:
    """A station is the one of its name in that organisation's tables, or is named as they would."""
    rows = numbering.rows.values()
    tabled = {row.station: row.station for row in rows}
    tabled |= {row.name: row.station for row in rows if row.scope == network}
    if not tabled.keys() & (stations := stations_of(bulletin)):
        check_network(stations, network)
    rename_stations(bulletin, lambda name: tabled.get(name) or next(station_codes(name, network)))


def write(home: Home, dossiers: Iterable[EventDetail], folder: Path) -> int:
    """One for each event that has picks. Returns how many."""
    called: dict[str, str] = {}
    numbers: dict[str, dict[str, int]] = defaultdict(dict)
    for row in home.win_channels.current():
        called[row.station] = row.name
        numbers[row.station][stream_of(row).local_name] = row.number
    with Session(home.engine) as session:
        places = Names(session).sites
    picked = [h for _, h, *_ in dossiers if first_arrival(h.picks)]
    for h in picked:
        sites = {
            s: Site(called.get(s, s.rpartition(".")[2]), places.get(s), numbers[s])
            for s in {pick.station for pick in h.picks}
        }
        name, text = write_pick_file(h, sites, zone(home.settings.win.timezone))
        write_file(folder / name, text.encode())
    return len(picked)
