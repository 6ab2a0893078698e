"""Reviewing an event: its picks on its waveforms, and the verdict."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast
from urllib.parse import urlencode

from centre_agent.detect.locator import UnlocatableError
from centre_agent.events.relocation import Relocator
from centre_agent.events.review import Action, Conflict, ConflictError, PickEdit, Review
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.event_types import TYPES
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import FIRST_MOTION, Pick
from centre_agent.products.event import Seismograms
from centre_agent.products.records import Records, records_of
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, history
from centre_agent.store.catalogue.searches import Search, Status
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.form import Form
from centre_agent.web.public.events import Reading, endings_of, facts_of, find, readings_of
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.spans import ALL_TIME
from protocol.times import LIMIT, SECOND

BANDS = ("2-20", "", "5-25", "1-10", "0.5-5", "0.05-1")
_STATUSES: dict[str, Status | None] = {
    "automatic": "pending",
    "reviewed": "accepted",
    "rejected": "rejected",
    "all": None,
}
_ACTIONS: tuple[Action, ...] = ("relocate", "accept", "keep", "reject")
_CHANGED = "the event has changed since you opened it; look at it again"
_MOST_CONFLICTS = 12  # that are shown
_FARTHEST_PICK = 7200  # seconds from the window's start


class Row(NamedTuple):
    station: str
    km: float | None
    readings: dict[str, Reading]  # by phase
    expected: list[float]  # seconds after the window's start, of P and S
    is_recorded: bool

    @property
    def signed(self) -> Pick | None:
        """Whose polarity is shown: P's, unless only a reading without a time has one."""
        p, untimed = (self.readings.get(phase) for phase in ("P", FIRST_MOTION))
        reading = p if p and p.pick.polarity else untimed or p
        return reading.pick if reading else None


def events(context: RequestContext) -> Resource:
    form = context.form
    status, least = _STATUSES[form.choice("status", _STATUSES)], form.number("minmagnitude", -6, 10)
    search = Search(form.window(ALL_TIME), magnitude=(least, None), status=status, unplaced=True)
    with context.session() as session:
        pages = Pages(form.page(), search.count(session))
        quakes = search.quakes(session, "time", pages.first, ROWS)
    return page(context, "console/events.html", quakes=quakes, pages=pages)


def event(
    context: RequestContext, name: str, refusal: str = "", conflicts: Sequence[Conflict] = ()
) -> Resource:
    """An accepted event that has news is shown with the solution that the news has led to."""
    quake, relocator = find(context, None, name), Relocator(context.home)
    context.form.suggest(**Form(context.form.values.get("draft", ""), context.place).values)
    with context.session() as session:  # first, so that all that is shown is at least as new
        context.form.suggest(shown=history.revision(session, quake.id))
    facts = facts_of(context, quake, relocator.names)
    h, records = facts.preferred, facts.records
    with context.session() as session:
        steps, offered = history.of_event(session, quake.id), catalogue.offered(session, quake.id)
        earlier = Search(status="pending", unplaced=True).before(h.time).quakes(session, most=1)
    return page(
        context,
        "console/review.html",
        422 if refusal else 200,
        quake=quake,
        h=h,
        offered=offered,
        others=facts.others,
        tensor=facts.tensor,
        base=_base(context.form) if context.form["base"] else records.window.start,
        window=records.window,
        rows=_rows(relocator, replace(offered, picks=h.picks) if offered else h, records),
        bands=BANDS,
        types=TYPES,
        steps=steps[::-1],
        earlier=earlier,
        endings=endings_of(context, facts),
        refusal=refusal,
        conflicts=conflicts[:_MOST_CONFLICTS],
    )


def seismograms(context: RequestContext, name: str) -> Resource:
    records = records_of(context.home, find(context, None, name))
    band = context.form.choice("band", ("", *BANDS))
    context.form.check()
    low, high = map(float, (band or "0-0").split("-"))
    streams = tuple(dict.fromkeys(held.stream for held in records.of(context.form["station"])))
    product = Seismograms(streams, records.window, (low, high))
    stamp = product.stamp(context.home)
    return Resource(
        "application/json",
        lambda: json.dumps(context.make(product, "console", stamp)).encode(),
        stamp,
    )


def decide(context: RequestContext, name: str) -> Resource:
    assert context.login
    form, quake = context.form, find(context, None, name)
    action, edits = cast(Action, form.choice("action", _ACTIONS)), _edits(form)
    if form.errors:
        return event(context, name, "a time cannot be read; see the table")
    event_type = form["type"] if form["type"] != form["was type"] else ""
    review = Review(quake.id, _revision(form), action, edits, event_type, author=context.login.name)
    try:
        CatalogueWriter(context.home).submit(review)
    except ConflictError as error:
        _rebase(form)
        return event(context, name, _CHANGED, error.conflicts)
    except (UnlocatableError, UsageError) as error:
        return event(context, name, str(error))
    done = "mechanism" if action == "relocate" and not _is_located_here(context, quake) else action
    return context.redirect(f"console/review/{quake.name}.html", done=done, at=form["at"])


def draft(form: Form) -> str:
    """The fields that were changed, as a query that `event` puts back into the table."""
    changed = _changed(form)
    names = ["base", "at", "shown", *changed, *(f"was {name}" for name in changed)]
    return urlencode({name: form[name] for name in names}) if changed else ""


def _changed(form: Form) -> list[str]:
    return [name for name, now in form.values.items() if form.values.get(f"was {name}", now) != now]


def _rebase(form: Form) -> None:
    """Keep the operator's own edits, and let all else show the event as it now is."""
    form.values = {name: form[name] for name in ("base", "at", *_changed(form))}


def _revision(form: Form) -> int | None:
    """One that cannot be read is no revision of this event, and so is refused."""
    if not form["shown"]:
        return None
    return int(form["shown"]) if re.fullmatch(r"[0-9]{1,18}", form["shown"]) else -1


def _is_located_here(context: RequestContext, quake: EventSummary) -> bool:
    """A mechanism from first motions alone is kept with its author's hypocentre."""
    with context.session() as session:
        own = catalogue.reports(session, quake.id, own=True)
    return any(h.author == context.home.settings.name for h in own)


def _edits(form: Form) -> list[PickEdit]:
    """Only what differs from what the page showed, so that others' changes meanwhile stay."""
    found = []
    for station in filter(None, form.several("station")):
        sign, old_sign = (
            round(form.number(f"{was}sign {station}", -1, 1) or 0) for was in ("", "was ")
        )
        signed = FIRST_MOTION if form[f"untimed {station}"] else "P"
        polarities = {signed: sign} if sign != old_sign else {}
        if FIRST_MOTION in polarities:
            found.append(PickEdit(station, FIRST_MOTION, polarity=sign))
        for phase in "PS":
            field = f"{phase} {station}"
            now = form.number(field, -_FARTHEST_PICK, _FARTHEST_PICK)
            before = form.number(f"was {field}", -1e9, 1e9)
            if now is None and before is not None:
                found.append(PickEdit(station, phase, deletes=True))
            elif now != before or phase in polarities:
                is_moved = now is not None and now != before
                time = _base(form) + round((now or 0) * 1000) * 10**6 if is_moved else None
                found.append(PickEdit(station, phase, time, polarities.get(phase)))
    return found


def _base(form: Form) -> int:
    if not re.fullmatch(r"-?[0-9]{1,19}", form["base"]) or abs(int(form["base"])) > LIMIT:
        raise RequestError("base: this is needed")
    return int(form["base"])


def _rows(relocator: Relocator, h: Hypocentre, records: Records) -> list[Row]:
    read = [r for r in readings_of(h, relocator.names) if r.pick.phase in ("P", "S", FIRST_MOTION)]
    distances = {r.pick.station: r.km for r in read} | records.distances
    rows = []
    for station, km in distances.items():
        expected = []
        if h.is_placed and station in relocator.names.sites:
            travel = relocator.solver.locator.predict(h, [station])[1][:, 0]
            expected = [
                round((h.time - records.window.start) / SECOND + t, 2) for t in travel.tolist()
            ]
        own = {r.pick.phase: r for r in reversed(read) if r.pick.station == station}
        rows.append(
            Row(station, km if expected else None, own, expected, station in records.distances)
        )
    return sorted(rows, key=lambda row: (row.km is None, row.km or 0))
