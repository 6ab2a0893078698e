"""The moment tensor form. Its result is a function of its query, so it can be linked to."""

from dataclasses import replace
from typing import Any, NamedTuple

from centre_agent.earth.geodesy import distance_km
from centre_agent.earth.zones import written
from centre_agent.formats.metadata import Position
from centre_agent.store.catalogue.searches import Search
from centre_agent.web.context import RequestContext, Resource, not_found
from centre_agent.web.public.events import find
from centre_agent.web.render import page
from centre_agent.web.trials import REACH, Trial, broadband
from centre_agent.web.wire import RequestError

# Tsuruoka's (2003) four, and two for great earthquakes.
BANDS = ("", "0.02-0.05", "0.01-0.05", "0.02-0.1", "0.04-0.1", "0.01-0.02", "0.005-0.02")
_OFFERED = 40  # stations
_WORTH_TRYING = 3.5  # the least magnitude of the events that are suggested


class Offer(NamedTuple):
    station: str
    km: float


def tensor(context: RequestContext) -> Resource:
    assert context.live
    form, record, refusal = context.form, None, None
    context.live.workers.warm("tensors")
    offers = []
    try:
        is_filled_in = form["event"] or "time" in form.values
        if is_filled_in and (trial := _read(context)):
            offers = _offers(context, trial)
            if form["run"]:
                record = context.make(trial, "tensors").record
    except RequestError as error:
        refusal = error
    with context.session() as session:
        large = (
            Search(magnitude=(_WORTH_TRYING, None)).before(context.released).quakes(session, most=5)
        )
    found = {"offers": offers, "record": record, "refusal": refusal, "large": large}
    return page(context, "tensor.html", refusal.status if refusal else 200, bands=BANDS, **found)


def tensor_file(context: RequestContext, ending: str) -> Resource:
    if ending not in ("png", "pdf"):
        raise not_found()
    trial = _read(context)
    context.form.check()
    assert trial
    trial = replace(trial, as_pdf=ending == "pdf")
    stamp, kind = trial.stamp(context.home), "application/pdf" if trial.as_pdf else "image/png"
    return Resource(kind, lambda: context.make(trial, "tensors", stamp).picture, stamp)


def _read(context: RequestContext) -> Trial | None:
    form = context.form
    if form["event"]:
        h = find(context, None, form["event"]).hypocentre
        place = {"latitude": h.latitude, "longitude": h.longitude} if h.is_placed else {}
        form.suggest(time=written(h.time, context.place, 2), depth=h.depth, **place)
        form.suggest(magnitude=h.magnitude)
    time, band = form.time("time", needed=True), form.choice("band", BANDS)
    is_fixed = bool(form["fixed"])
    depth = form.number("depth", -15, 700, needed=is_fixed)
    fields: dict[str, Any] = {
        "latitude": form.number("latitude", -90, 90, needed=True),
        "longitude": form.number("longitude", -180, 180, needed=True),
        "magnitude": form.number("magnitude", -6, 10),
        "depth" if is_fixed else "hypocentre_depth": depth and float(round(depth)),
        "length": form.number("length", 30, 600),
        "band": tuple(map(float, band.split("-"))) if band else None,
        "velocity": form.choice("motion", ("displacement", "velocity")) == "velocity",
        "zero_phase": form.choice("filter", ("causal", "zero-phase")) == "zero-phase",
        "full": bool(form["full"]),
        "stations": form.ticked_globs("station"),
    }
    if time is None or form.errors:
        return None
    context.check_released(time + REACH.end)
    return Trial(time, fields)


def _offers(context: RequestContext, trial: Trial) -> list[Offer]:
    origin = Position(trial.fields["latitude"], trial.fields["longitude"])
    recorded = {held.stream.station_code for held in broadband(context.home, trial.time)}
    known = context.home.inventory.sites(recorded, trial.time).items()
    found = (Offer(code, distance_km(origin, site)) for code, site in known if site)
    return sorted(found, key=lambda offer: offer.km)[:_OFFERED]
