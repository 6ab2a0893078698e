"""The front page, the feed, the page on the data, and the site's own files."""

from pathlib import Path

from sqlalchemy.orm import Session

from centre_agent.products.maps import SeismicityMap
from centre_agent.products.product import digest
from centre_agent.store.catalogue import EventSummary, tensors
from centre_agent.store.catalogue.searches import Search, latest_with_mechanism
from centre_agent.web.context import RequestContext, Resource, event_path, not_found
from centre_agent.web.render import page
from protocol.spans import Span
from protocol.times import DAY, LIMIT

ASSETS = {path.name: path for path in sorted(Path(__file__).parent.with_name("static").iterdir())}
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LISTED, _IN_FEED, _DAYS = 10, 50, 30


def door(context: RequestContext) -> Resource:
    return context.redirect("index.html") if context.live else page(context, "door.html")


def latest(context: RequestContext) -> Resource:
    with context.session() as session:
        quakes = _past(context).before(context.released).quakes(session, most=_LISTED)
        shown = quakes[:1]
        if quakes and (solved := _with_mechanism(session, quakes[0])) and solved != quakes[0]:
            shown.append(solved)
        cards = [(quake, tensors.of(session, quake.id)) for quake in shown]
        has_map = bool(_past(context).extent(session))
    return page(context, "latest.html", quakes=quakes, cards=cards, has_map=has_map)


def latest_map(context: RequestContext) -> Resource:
    window = _lately(context)
    title = f"{context.around(window.start)} \N{EN DASH} {context.around(window.end - 1)}"
    return context.picture(SeismicityMap(Search(window), title, context.is_released(window)))


def feed(context: RequestContext) -> Resource:
    with context.session() as session:
        quakes = _past(context).before(context.released).quakes(session, most=_IN_FEED)
    quakes = list(filter(context.event, quakes))  # a copy may have no page for the older ones
    base = context.home.settings.site.url or context.origin
    edition = f"{base}{context.edition.name}/" if base else ""
    entries = [(quake, f"{edition}{event_path(quake.name)}.html") for quake in quakes]
    changes = (max(h.time, h.issued or 0) for *_, h in quakes)
    updated = max(changes, default=context.around(context.home.clock(), "year").span.start)
    return page(context, "feed.xml", entries=entries, base=edition, updated=updated)


def about(context: RequestContext) -> Resource:
    return page(context, "data.html", base=context.home.settings.site.url or context.origin)


def asset(context: RequestContext, name: str) -> Resource:
    if name not in ASSETS:
        raise not_found()
    content = ASSETS[name].read_bytes()
    return Resource(_TYPES[ASSETS[name].suffix], lambda: content, digest(content))


def robots(context: RequestContext) -> Resource:
    """Keeps crawlers from what is made on demand."""
    shut = ("/files/", "/fdsnws/", "/*?", "/*/console/", "/*/stations/*/", "/*/spectra/")
    text = "".join(["User-agent: *\n", *(f"Disallow: {path}\n" for path in shut)])
    return Resource("text/plain", text.encode)


def _with_mechanism(session: Session, last: EventSummary) -> EventSummary | None:
    """The latest that has one, in the 30 days up to the `last`."""
    end = last.hypocentre.time
    return latest_with_mechanism(session, Span(end - _DAYS * DAY, end))


def _past(context: RequestContext) -> Search:
    """An event with a mistyped year must not stay the latest."""
    return Search(Span(-LIMIT, context.around(context.home.clock()).after.span.end))


def _lately(context: RequestContext) -> Span:
    """The 30 days to today; or to the last event, if those have none."""
    with context.session() as session:
        extent, now = _past(context).extent(session), context.home.clock()
    last = extent.end - 1 if extent and extent.end < now - _DAYS * DAY else now
    return context.days_to(context.around(last), _DAYS)
