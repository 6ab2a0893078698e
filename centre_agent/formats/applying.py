"""`--network` and `--timezone` on a bulletin: each is applied, or the file is refused."""

from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo

from centre_agent.earth.zones import zone
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from protocol.errors import FormatError
from protocol.times import SECOND, to_datetime

_SEASONS = datetime(2020, 1, 1), datetime(2020, 7, 1)


def check_zone(given: str | None, defined: tzinfo, kind: str) -> None:
    """For a file whose times are in the zone `defined`, whatever an operator says."""
    if given and any(zone(given).utcoffset(day) != defined.utcoffset(day) for day in _SEASONS):
        raise FormatError(f"the times of this {kind} are in {defined}; leave out --timezone")


def move_to_zone(bulletin: Bulletin, place: tzinfo) -> None:
    """Its times were read as UTC, and are in fact those of the clocks at `place`."""
    moved = []
    for h in bulletin.hypocentres:
        clock = to_datetime(h.time).replace(tzinfo=place)
        if (offset := clock.utcoffset()) == clock.replace(fold=1).utcoffset():
            moved.append(_earlier(h, (offset or timedelta()) // timedelta(seconds=1) * SECOND))
        else:
            bulletin.problems.append(
                f"the event at {clock:%Y-%m-%d %H:%M:%S}: it falls in a change of the clocks; "
                "give --timezone as an offset"
            )
    bulletin.hypocentres = moved


def stations_of(bulletin: Bulletin) -> set[str]:
    return {pick.station for h in bulletin.hypocentres for pick in h.picks}


def check_network(stations: Collection[str], network: str) -> None:
    named = {station.rpartition(".")[0].upper() for station in stations}
    if not {"", network} & named:
        others = ", ".join(sorted(named)[:5])
        raise FormatError(f"its stations are of {others}, not {network}; leave out --network")


def give_network(bulletin: Bulletin, network: str) -> None:
    """To the stations that name none."""
    if not (stations := stations_of(bulletin)):
        bulletin.notes.append("--network did not apply, as it has no stations")
        return
    check_network(stations, network)
    rename_stations(
        bulletin, lambda name: name if name.find(".") > 0 else f"{network}.{name.lstrip('.')}"
    )


def rename_stations(bulletin: Bulletin, name_of: Callable[[str], str]) -> None:
    bulletin.sites = {name_of(station): site for station, site in bulletin.sites.items()}
    bulletin.hypocentres = [
        replace(h, picks=tuple(replace(pick, station=name_of(pick.station)) for pick in h.picks))
        for h in bulletin.hypocentres
    ]


def _earlier(h: Hypocentre, by: int) -> Hypocentre:
    picks = tuple(replace(pick, time=pick.time - by) for pick in h.picks)
    return replace(h, time=h.time - by, picks=picks)
