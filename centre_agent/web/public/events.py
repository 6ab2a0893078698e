"""An earthquake's page, and its pictures and downloads."""

from pathlib import Path
from typing import NamedTuple

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import ARRIVALS, FIRST_MOTION, Arrival, Pick
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.products.bundles import ENDINGS, Bundle
from centre_agent.products.event import Ball, Section, records_of
from centre_agent.products.maps import EventMap
from centre_agent.products.product import digest
from centre_agent.store import catalogue, tensors
from centre_agent.store.catalogue import Quake
from centre_agent.store.dossiers import dossiers
from centre_agent.store.names import Names
from centre_agent.web.public.downloads import download
from centre_agent.web.public.stations import targets
from centre_agent.web.render import page
from centre_agent.web.visit import Resource, Visit, event_path, not_found
from centre_agent.web.wire import RequestError
from protocol.text import printable

_KEPT = {
    "tensor.png": "tensor.png",
    "tensor.pdf": "tensor.pdf",
    "process.png": "tensor-process.png",
}


class Reading(NamedTuple):
    pick: Pick
    arrival: Arrival | None
    km: float | None


def event(visit: Visit, folder: str, name: str) -> Resource:
    quake = find(visit, folder, name)
    with visit.session() as session:
        _, h, others, tensor = dossiers(session, [quake])[0]
        read = readings_of(h, Names(session))
    return page(
        visit,
        "event.html",
        quake=quake,
        h=h,
        others=[other for other in others if other.is_placed and not other.withdrawn],
        tensor=tensor,
        readings=read,
        endings=endings(visit, quake),
        targets=targets(*EventMap(quake).layout(visit.home)) if h.is_placed else [],
    )


def endings(visit: Visit, quake: Quake) -> list[str]:
    """Of the files that its page shows or offers."""
    with visit.session() as session:
        has_tensor = tensors.of(session, quake.id) is not None
    records, h = records_of(visit.home, quake), quake.hypocentre
    found = ["xml", *["map.png"] * h.is_placed, *["ball.png"] * bool(has_tensor or h.mechanism)]
    found += [ending for ending in _KEPT if has_tensor and _kept(visit, quake, ending).is_file()]
    if records.held:
        found += [
            "section.png",
            *(ENDINGS.values() if records.window.end <= visit.released else ()),
        ]
    return found


def event_file(visit: Visit, folder: str, file: str) -> Resource:
    name, _, ending = file.partition(".")
    quake = find(visit, folder, name)
    pictures = {"section.png": Section(quake), "ball.png": Ball(quake), "map.png": EventMap(quake)}
    if ending in pictures and (quake.hypocentre.is_placed or ending != "map.png"):
        return visit.picture(pictures[ending], "console" if visit.login else "pictures")
    if ending == "xml":
        with visit.session() as session:
            found = dossiers(session, [quake])
        stamp = digest(found, found[0].preferred.picks)
        return Resource("application/xml", lambda: write_quakeml(found), stamp, file)
    if ending in _KEPT and (path := _kept(visit, quake, ending)).is_file():
        kind = "application/pdf" if ending.endswith("pdf") else "image/png"
        return Resource(kind, path.read_bytes, digest(path.stat().st_mtime_ns))
    for kind in (kind for kind, known in ENDINGS.items() if known == ending):
        records = records_of(visit.home, quake)
        return download(visit, Bundle(records.streams, records.window, kind, quake), name)
    raise not_found()


def find(visit: Visit, folder: str | None, name: str) -> Quake:
    """One under embargo is as unknown as one that never was: its name would tell its time."""
    with visit.session() as session:
        quake = catalogue.named(session, printable(name))
    if not quake or quake.hypocentre.time >= visit.released:
        raise not_found()
    if folder is not None and event_path(quake.name) != f"events/{folder}/{name}":
        raise not_found()
    if not (visit.login or quake.hypocentre.is_placed):
        raise not_found()
    if quake.hypocentre.withdrawn and not visit.login:
        raise RequestError("this event has been withdrawn", 410)
    return quake


def readings_of(h: Hypocentre, names: Names) -> list[Reading]:
    """The arrivals, nearest first."""

    def reading(pick: Pick) -> Reading:
        arrival = arrivals.get((pick.station, pick.phase)) if pick.is_usable else None
        site = names.sites.get(pick.station) if h.is_placed else None
        return Reading(pick, arrival, distance_km(h, site) if site else None)

    arrivals = {(arrival.station, arrival.phase): arrival for arrival in h.arrivals}
    picks = (p for p in h.picks if p.phase in (*ARRIVALS, FIRST_MOTION))
    found = map(reading, (pick for pick in picks if not pick.is_deleted))
    return sorted(found, key=lambda r: (r.km is None, r.km or 0, r.pick.station, r.pick.time))


def _kept(visit: Visit, quake: Quake, ending: str) -> Path:
    return visit.home.shared / "events" / quake.name / _KEPT[ending]
