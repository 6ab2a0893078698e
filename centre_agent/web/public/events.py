"""An earthquake's page, and its pictures and downloads."""

from typing import Any, NamedTuple

from centre_agent.detect.screening import impossible_picks
from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import ARRIVALS, FIRST_MOTION, Arrival, Pick
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.products.bundles import ENDINGS, Bundle
from centre_agent.products.event import SHEETS, Ball, Section, sheet_path
from centre_agent.products.maps import EventMap, event_layout
from centre_agent.products.product import digest
from centre_agent.products.records import Records, records_around, records_of
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, readings, tensors
from centre_agent.store.catalogue.details import event_details
from centre_agent.store.inventory.names import Names
from centre_agent.web.context import RequestContext, Resource, event_path, not_found
from centre_agent.web.public.downloads import download
from centre_agent.web.public.stations import targets
from centre_agent.web.render import page
from centre_agent.web.wire import RequestError
from protocol.text import printable

_BUNDLES = {ending: kind for kind, ending in ENDINGS.items()}


class Reading(NamedTuple):
    pick: Pick
    arrival: Arrival | None
    km: float | None


class Facts(NamedTuple):
    """All that an event's pages tell, read once."""

    quake: EventSummary
    preferred: Hypocentre  # with the picks that count
    others: list[Hypocentre]
    tensor: dict[str, Any] | None
    records: Records
    names: Names


def event(context: RequestContext, folder: str, name: str) -> Resource:
    facts = facts_of(context, find(context, folder, name))
    h = facts.preferred
    return page(
        context,
        "event.html",
        quake=facts.quake,
        h=h,
        others=[o for o in facts.others if o.is_placed and not (o.withdrawn or o.is_outdated)],
        tensor=facts.tensor,
        readings=readings_of(h, facts.names),
        endings=endings_of(context, facts),
        targets=targets(*event_layout(h, h.picks, facts.names)) if h.is_placed else [],
    )


def facts_of(context: RequestContext, quake: EventSummary, names: Names | None = None) -> Facts:
    with context.session() as session:
        names = names or Names(session)
        picks, tensor = readings.standing(session, quake.id, names), tensors.of(session, quake.id)
        h, *others = catalogue.with_picks(session, quake.id, picks)
    records = records_around(context.home, h, picks, names)
    return Facts(quake, h, others, tensor, records, names)


def endings(context: RequestContext, quake: EventSummary) -> list[str]:
    return endings_of(context, facts_of(context, quake))


def endings_of(context: RequestContext, facts: Facts) -> list[str]:
    """Of the files that its page shows or offers."""
    found = ["xml"]
    if facts.preferred.is_placed:
        found.append("map.png")
    if facts.tensor or facts.preferred.mechanism:
        found.append("ball.png")
    if _has_sheets(context, facts.quake, facts.tensor):
        found += [each for each in SHEETS if sheet_path(context.home, facts.quake, each).is_file()]
    if facts.records.held:
        found.append("section.png")
        if context.is_released(facts.records.window):
            found += ENDINGS.values()
    return found


def _has_sheets(
    context: RequestContext, quake: EventSummary, tensor: dict[str, Any] | None
) -> bool:
    return bool(tensor) and tensors.is_in_folder(context.home.event_folder(quake.name), tensor)


def event_file(context: RequestContext, folder: str, file: str) -> Resource:
    name, _, ending = file.partition(".")
    quake = find(context, folder, name)
    pictures = {"section.png": Section(quake), "ball.png": Ball(quake), "map.png": EventMap(quake)}
    if ending in pictures and (quake.hypocentre.is_placed or ending != "map.png"):
        return context.picture(pictures[ending], "console" if context.login else "pictures")
    if ending == "xml":
        with context.session() as session:
            found = event_details(session, [quake])
        stamp = digest(found, found[0].preferred.picks)
        return Resource("application/xml", lambda: write_quakeml(found), stamp, file)
    if ending in SHEETS and (path := sheet_path(context.home, quake, ending)).is_file():
        with context.session() as session:
            if not _has_sheets(context, quake, tensors.of(session, quake.id)):
                raise not_found()
        kind = "application/pdf" if ending.endswith("pdf") else "image/png"
        return Resource(kind, path.read_bytes, digest(path.stat().st_mtime_ns))
    if ending in _BUNDLES:
        records = records_of(context.home, quake)
        bundle = Bundle(records.streams, records.window, _BUNDLES[ending], quake)
        return download(context, bundle, name)
    raise not_found()


def find(context: RequestContext, folder: str | None, name: str) -> EventSummary:
    """One under embargo is as unknown as one that never was: its name would tell its time."""
    with context.session() as session:
        quake = catalogue.named(session, printable(name))
    if not quake or quake.hypocentre.time >= context.released:
        raise not_found()
    if folder is not None and event_path(quake.name) != f"events/{folder}/{name}":
        raise not_found()
    if not (context.login or quake.hypocentre.is_placed):
        raise not_found()
    if quake.hypocentre.withdrawn and not context.login:
        raise RequestError("this event has been withdrawn", 410)
    return quake


def readings_of(h: Hypocentre, names: Names) -> list[Reading]:
    """The arrivals, nearest first."""

    def reading(pick: Pick) -> Reading:
        is_used = pick.is_usable and pick not in wrong
        arrival = arrivals.get((pick.station, pick.phase)) if is_used else None
        site = sites.get(pick.station) if h.is_placed else None
        return Reading(pick, arrival, distance_km(h, site) if site else None)

    sites = names.sites_at(h.time)
    wrong = impossible_picks(h.picks, sites)
    arrivals = {(arrival.station, arrival.phase): arrival for arrival in h.arrivals}
    picks = (p for p in h.picks if p.phase in (*ARRIVALS, FIRST_MOTION))
    found = map(reading, (pick for pick in picks if not pick.is_deleted))
    return sorted(found, key=lambda r: (r.km is None, r.km or 0, r.pick.station, r.pick.time))
