"""Merges of others' picks, and who found which earthquakes."""

from collections import Counter

from sqlalchemy import func, select

from centre_agent.bulletins import undoing
from centre_agent.bulletins.comparison import compare
from centre_agent.earth.geodesy import distance_km
from centre_agent.products.maps import ComparisonMap
from centre_agent.store import catalogue
from centre_agent.store.merges import listed
from centre_agent.store.origins import hypocentre_of
from centre_agent.store.schema import Event, Merge, Origin, Reading
from centre_agent.store.search import Search
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.visit import Resource, Visit, not_found, path_number
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.spans import Span

_FINDERS = ("both", "us", "them")
_MOST_COMPARED = 20_000


def merges(visit: Visit) -> Resource:
    with visit.session() as session:
        pages = Pages(visit.form.page(), session.scalar(select(func.count(Merge.id))) or 0)
        summaries = listed(session, pages.first, ROWS)
    return page(visit, "console/merges.html", merges=summaries, pages=pages)


def one_merge(visit: Visit, number: str) -> Resource:
    """For each event: what the merge said of it, what we had found, and what now stands."""
    with visit.session() as session:
        if not (row := session.get(Merge, path_number(number))):
            raise not_found()
        counts = select(Reading.event_id, func.count()).filter_by(merge_id=row.id)
        picks = dict(session.execute(counts.group_by(Reading.event_id)).all())
        brought = session.scalars(select(Origin).filter_by(merge_id=row.id))
        theirs = {origin.event_id: hypocentre_of(origin) for origin in brought}
        read, placed = (select(t.event_id).filter_by(merge_id=row.id) for t in (Reading, Origin))
        touched = Event.id.in_(read) | Event.id.in_(placed)
        events = session.scalars(select(Event.id).where(touched).order_by(Event.name)).all()
        pages, rows = Pages(visit.form.page(), len(events)), []
        for event in events[pages.first :][:ROWS]:
            own = catalogue.reports(session, event, own=True)
            ours = next((h for h in own if not h.reviewed), None)
            quake = catalogue.quake(session, event)
            rows.append((quake, picks.get(event, 0), theirs.get(event), ours))
    return page(visit, "console/merge.html", merge=row, rows=rows, pages=pages, km=distance_km)


def undo(visit: Visit, number: str) -> Resource:
    try:
        undoing.undo(visit.home, path_number(number))
    except UsageError:
        raise RequestError("this merge has been undone already", 409) from None
    return visit.redirect("console/merges.html", done="undo")


def comparison(visit: Visit) -> Resource:
    window, findings = _window(visit), []
    with visit.session() as session:
        if not visit.form.errors:
            findings = compare(session, window, visit.form["agency"] or None)[::-1]
        authors = select(Origin.author).where(~Origin.is_own, Origin.time.between(*window))
        agencies = sorted(filter(None, session.scalars(authors.distinct())))
    pages = Pages(visit.form.page(), len(findings))
    return page(
        visit,
        "console/compare.html",
        counts=Counter(finding.found_by for finding in findings),
        findings=findings[pages.first :][:ROWS],
        pages=pages,
        agencies=agencies,
        km=distance_km,
    )


def comparison_map(visit: Visit) -> Resource:
    form = visit.form
    product = ComparisonMap(_window(visit), form["agency"] or None, form.choice("by", _FINDERS))
    form.check()
    return visit.picture(product, "console")


def _window(visit: Visit) -> Span:
    """By default, the catalogue's last week."""
    with visit.session() as session:
        extent = Search().extent(session)
        last = visit.around(extent.end - 1 if extent else visit.home.clock())
        visit.form.suggest(start=visit.around(visit.days_to(last, 7).start), end=last)
        window = visit.form.window()
        if Search(window).count(session) > _MOST_COMPARED:
            visit.form.errors["start"] = (
                f"that is more than {_MOST_COMPARED:,} events; narrow the search"
            )
    return window
