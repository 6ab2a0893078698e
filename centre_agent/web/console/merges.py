"""The numbered changes to the catalogue, and who found which earthquakes."""

from collections import Counter

from centre_agent.earth.geodesy import distance_km
from centre_agent.events.changes import Undo
from centre_agent.events.comparison import compare
from centre_agent.events.writer import CatalogueWriter
from centre_agent.products.maps import ComparisonMap
from centre_agent.store import catalogue
from centre_agent.store.catalogue import merges as changes
from centre_agent.store.catalogue.searches import Search
from centre_agent.web.context import RequestContext, Resource, not_found, path_number
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.spans import Span

_FINDERS = ("both", "us", "them")
_MOST_COMPARED = 20_000


def merges(context: RequestContext) -> Resource:
    with context.session() as session:
        pages = Pages(context.form.page(), changes.count(session))
        summaries = changes.listed(session, pages.first, ROWS)
    return page(context, "console/merges.html", merges=summaries, pages=pages)


def one_merge(context: RequestContext, number: str) -> Resource:
    """For each event: what the merge said of it, what we had found, and what now stands."""
    with context.session() as session:
        if not (row := changes.numbered(session, path_number(number))):
            raise not_found()
        events = changes.events_of(session, row.id)
        pages, rows = Pages(context.form.page(), len(events)), []
        for event in events[pages.first :][:ROWS]:
            own = catalogue.reports(session, event, own=True)
            ours = next((h for h in own if h.evidence is not None), None)
            theirs, picks = changes.brought(session, row.id, event)
            rows.append((catalogue.quake(session, event), picks, theirs, ours))
    return page(context, "console/merge.html", merge=row, rows=rows, pages=pages, km=distance_km)


def undo(context: RequestContext, number: str) -> Resource:
    assert context.login
    try:
        CatalogueWriter(context.home).submit(Undo(path_number(number), context.login.name))
    except UsageError:
        raise RequestError("this merge has been undone already", 409) from None
    return context.redirect("console/merges.html", done="undo")


def comparison(context: RequestContext) -> Resource:
    window, findings = _window(context), []
    with context.session() as session:
        if not context.form.errors:
            findings = compare(session, window, context.form["agency"] or None)[::-1]
        agencies = catalogue.authors(session, window, own=False)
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
