"""The search, with its map and downloads."""

from centre_agent.products.maps import SeismicityMap
from centre_agent.store.catalogue.searches import ORDERS, Search, Status
from centre_agent.web.context import RequestContext, Resource, not_found
from centre_agent.web.public.downloads import event_list
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.wire import RequestError
from protocol.spans import ALL_TIME

_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "depth": (-15, 1000),
    "magnitude": (-6, 10),
}
_STATUSES: dict[str, Status | None] = {
    "": None,
    "accepted": "accepted",
    "reviewed": "reviewed",
    "automatic": "automatic",
}


def search(context: RequestContext) -> Resource:
    wanted, order, number = (
        _read(context),
        context.form.choice("order", ORDERS),
        context.form.page(),
    )
    if context.form.errors:
        return page(context, "search.html", quakes=None)
    with context.session() as session:
        count, quakes = wanted.page(session, order, (number - 1) * ROWS, ROWS)
    return page(context, "search.html", quakes=quakes, pages=Pages(number, count))


def search_file(context: RequestContext, ending: str) -> Resource:
    """Its map too is only of what is released: narrow searches would give the numbers away."""
    wanted, order = _read(context), context.form.choice("order", ORDERS)
    context.form.check()
    if ending == "png":
        return context.picture(SeismicityMap(wanted))
    if ending not in ("csv", "xml"):
        raise not_found()
    with context.session() as session:
        if wanted.count(session) > (most := context.home.settings.http.most_events):
            raise RequestError(f"that is more than {most:,} events; narrow the search", 413)
        return event_list(context, wanted.quakes(session, order), f"earthquakes.{ending}")


def _read(context: RequestContext) -> Search:
    form, ranges = context.form, []
    for name, limits in _RANGES.items():
        low, high = (form.number(f"{end}{name}", *limits) for end in ("min", "max"))
        if low is not None and high is not None and low > high and name != "longitude":
            form.errors[f"max{name}"] = "this is below the least"
        ranges.append((low, high))
    latitude, longitude, depth, magnitude = ranges
    status = _STATUSES[form.choice("status", _STATUSES)]
    found = Search(
        form.window(ALL_TIME), latitude, longitude, depth, magnitude, form["region"], status
    )
    return found.before(context.released)
