"""Merges of others' picks, and who found which earthquakes."""

from collections import Counter

from sqlalchemy import func, select

from centre_agent.earth.geodesy import distance_km
from centre_agent.events import undoing
from centre_agent.events.comparison import compare
from centre_agent.products.maps import ComparisonMap
from centre_agent.store import catalogue
from centre_agent.store.catalogue.merges import listed
from centre_agent.store.catalogue.origins import hypocentre_of
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.schema import Event, Merge, Origin, PickRow
from centre_agent.web.context import RequestContext, Resource, not_found, path_number
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.spans import Span

_FINDERS = ("both", "us", "them")
_MOST_COMPARED = 20_000


def merges(context: RequestContext) -> Resource:
    with context.session() as session:
        pages = Pages(context.form.page(), session.scalar(select(func.count(Merge.id))) or 0)
        summaries = listed(session, pages.first, ROWS)
    return page(context, "console/merges.html", merges=summaries, pages=pages)


def one_merge(context: RequestContext, number: str) -> Resource:
    """For each event: what the merge said of it, what we had found, and what now stands."""
    with context.session() as session:
        if not (row := session.get(Merge, path_number(number))):
            raise not_found()
        counts = select(PickRow.event_id, func.count()).filter_by(merge_id=row.id)
        picks = dict(session.execute(counts.group_by(PickRow.event_id)).all())
        brought = session.scalars(select(Origin).filter_by(merge_id=row.id))
        theirs = {origin.event_id: hypocentre_of(origin) for origin in brought}
        read, placed = (select(t.event_id).filter_by(merge_id=row.id) for t in (PickRow, Origin))
        touched = Event.id.in_(read) | Event.id.in_(placed)
        events = session.scalars(select(Event.id).where(touched).order_by(Event.name)).all()
        pages, rows = Pages(context.form.page(), len(events)), []
        for event in events[pages.first :][:ROWS]:
            own = catalogue.reports(session, event, own=True)
            ours = next((h for h in own if not h.reviewed), None)
            quake = catalogue.quake(session, event)
            rows.append((quake, picks.get(event, 0), theirs.get(event), ours))
    return page(context, "console/merge.html", merge=row, rows=rows, pages=pages, km=distance_km)


def undo(context: RequestContext, number: str) -> Resource:
    try:
        undoing.undo(context.home, path_number(number))
    except UsageError:
        raise RequestError("this merge has been undone already", 409) from None
    return context.redirect("console/merges.html", done="undo")


def comparison(context: RequestContext) -> Resource:
    window, findings = _window(context), []
    with context.session() as session:
        if not context.form.errors:
            findings = compare(session, window, context.form["agency"] or None)[::-1]
        authors = select(Origin.author).where(~Origin.is_own, Origin.time.between(*window))
        agencies = sorted(filter(None, session.scalars(authors.distinct())))
    pages = Pages(context.form.page(), len(findings))
    return page(
        context,
        "console/compare.html",
        counts=Counter(finding.found_by for finding in findings),
        findings=findings[pages.first :][:ROWS],
        pages=pages,
        agencies=agencies,
        km=distance_km,
    )


def comparison_map(context: RequestContext) -> Resource:
    form = context.form
    product = ComparisonMap(_window(context), form["agency"] or None, form.choice("by", _FINDERS))
    form.check()
    return context.picture(product, "console")


def _window(context: RequestContext) -> Span:
    """By default, the catalogue's last week."""
    with context.session() as session:
        extent = Search().extent(session)
        last = context.around(extent.end - 1 if extent else context.home.clock())
        context.form.suggest(start=context.around(context.days_to(last, 7).start), end=last)
        window = context.form.window()
        if Search(window).count(session) > _MOST_COMPARED:
            context.form.errors["start"] = (
                f"that is more than {_MOST_COMPARED:,} events; narrow the search"
            )
    return window
