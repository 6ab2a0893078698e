"""WIN's pick files, with the station names and channel numbers of our tables."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import tzinfo
from pathlib import Path

from sqlalchemy.orm import Session

from centre_agent.earth.zones import local, zone
from centre_agent.events.folders import watched_streams
from centre_agent.formats.applying import check_network, rename_stations, stations_of
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.picks import FIRST_MOTION, first_arrival
from centre_agent.formats.quakeml import EventDetail
from centre_agent.formats.win import WinReader
from centre_agent.formats.win_names import station_codes
from centre_agent.formats.win_picks import (
    Original,
    Site,
    Waveforms,
    read_pick_file,
    write_pick_file,
)
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.archive.exporting import Export, write_file
from centre_agent.store.inventory.win_channels import Numbering, stream_of
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.text import counted, decode_text, encode_text, encoding_of, marked_encoding
from protocol.times import SECOND, whole_second

log = logging.getLogger(__name__)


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


def keep(home: Home, bulletin: Bulletin) -> None:
    """Remember a pick file that has been entered, for when its event is written again."""
    if data := bulletin.pick_file:
        text = decode_text(data, lenient=True, japanese=True)
        # WIN reads neither UTF-16 nor a byte-order mark.
        encoding = "utf-8" if marked_encoding(data) else encoding_of(data, japanese=True)
        kept = {"text": text, "encoding": encoding}
        with jobs.writing(home.engine) as session:
            for h in bulletin.hypocentres:
                jobs.remember(session, _key(h), kept)


def write(home: Home, dossiers: Iterable[EventDetail], folder: Path) -> int:
    """One for each event that has picks. Returns how many.

    One that was imported names the WIN file that it did. Beside any other, its own is written.
    """
    place, names = zone(home.settings.win.timezone), set[str]()
    picked = [event for event in dossiers if first_arrival(event[1].picks)]
    originals = [_original(home, [event[1], *event[2]], place) for event in picked]
    waveforms = [
        (original and original.waveforms) or _write_waveforms(home, event[1], folder, names)
        for event, (original, _) in zip(picked, originals, strict=True)
    ]
    sites_of = _sites(home)  # only now, since writing waveforms gives out channel numbers
    for (_, h, *_), (original, encoding), beside in zip(picked, originals, waveforms, strict=True):
        name, text = write_pick_file(h, sites_of(h), place, beside, original)
        write_file(folder / name, encode_text(text, encoding))
    if lacking := waveforms.count(None):
        log.warning(
            "%s without a waveform file: the archive has none that WIN can hold",
            counted(lacking, "pick file"),
        )
    return len(picked)


def _key(h: Hypocentre) -> str:
    """By its origin's time, to the millisecond that a pick file has."""
    return f"WIN pick file {round(h.time, -6)}"


def _original(home: Home, origins: list[Hypocentre], place: tzinfo) -> tuple[Original | None, str]:
    """With its encoding. One that was in another zone has none of its times right in this."""
    with Session(home.engine) as session:
        for h in origins:
            if kept := jobs.recall(session, _key(h)):
                original = Original.of(kept["text"], place)
                if _key(original.event) != _key(h):
                    original = original._replace(waveforms=None)
                return original, kept["encoding"]
    return None, "utf-8"


def _write_waveforms(home: Home, h: Hypocentre, folder: Path, names: set[str]) -> Waveforms | None:
    """Of the stations that were picked, under the time of its start. `names` are taken."""
    times, files = [pick.time for pick in h.picks if pick.phase != FIRST_MOTION], home.win_files()
    settings, stations = home.settings.trigger, {pick.station for pick in h.picks}
    start = whole_second(min(times) - round(settings.pre * SECOND))
    while (name := f"{local(start, files.clock.place):%y%m%d.%H%M%S}") in names:
        start -= SECOND
    window = Span(start, whole_second(max(times) + round(settings.post * SECOND)))
    streams = [s for s in watched_streams(home, window) if s.station_code in stations]
    if not files.export(Export(home.archive, home.inventory, streams, window), folder / name):
        return None
    names.add(name)
    first = next(iter(WinReader((folder / name).read_bytes(), files.clock).pieces()))
    return Waveforms(name, min(trace.start for trace in first))


def _sites(home: Home) -> Callable[[Hypocentre], dict[str, Site]]:
    called: dict[str, str] = {}
    numbers: dict[str, dict[str, int]] = defaultdict(dict)
    for row in home.win_channels.current():
        called[row.station] = row.name
        numbers[row.station][stream_of(row).local_name] = row.number

    def sites_of(h: Hypocentre) -> dict[str, Site]:
        places = home.inventory.sites({pick.station for pick in h.picks}, h.time)
        return {
            s: Site(called.get(s, s.rpartition(".")[2]), place, numbers[s])
            for s, place in places.items()
        }

    return sites_of
