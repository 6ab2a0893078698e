"""The catalogue by the calendar: the grid of years and months, and each year, month and day."""

import math
import statistics
from collections.abc import Callable

from centre_agent.earth.periods import Period
from centre_agent.products.maps import SeismicityMap
from centre_agent.store.catalogue.searches import Search
from centre_agent.web.context import RequestContext, Resource, not_found, path_number
from centre_agent.web.public.downloads import event_list
from centre_agent.web.render import ROWS, Pages, page
from protocol.spans import Span

_LARGEST = 20

Counted = list[tuple[Period, int | None]]  # None is under embargo


def grid(context: RequestContext) -> Resource:
    years = years_of(context)
    months = _counted(context, [month for year in years for month in year.parts()])
    rows = [(year, months[12 * n : 12 * n + 12]) for n, year in enumerate(years)]
    return page(context, "grid.html", rows=rows[::-1], heat=_heat(months))


def period(context: RequestContext, name: str, number: str = "1") -> Resource:
    """A year lists its largest events; a month and a day all theirs, page by page."""
    this = context.period(name, "year", "month", "day")
    is_year = this.unit == "year"
    parts = _counted(context, this.whole("year" if is_year else "month").parts())
    count = sum(n or 0 for part, n in parts if part.span.overlaps(this.span))
    pages = Pages(path_number(number), count)
    if not 1 <= pages.number <= (1 if is_year else pages.last):
        raise not_found()
    order = ("magnitude", 0, _LARGEST) if is_year else ("time-asc", pages.first, ROWS)
    with context.session() as session:
        quakes = Search(this.span).before(context.released).uncounted_page(session, *order)
        has_map = bool(Search(this.span).extent(session))
    return page(
        context,
        "period.html",
        this=this,
        neighbours=_neighbours(context, this),
        parts=parts,
        heat=_heat(parts),
        pages=pages,
        quakes=quakes,
        has_map=has_map,
    )


def period_map(context: RequestContext, name: str) -> Resource:
    this = context.period(name, "year", "month", "day")
    return context.picture(
        SeismicityMap(Search(this.span), str(this), context.is_released(this.span))
    )


def period_file(context: RequestContext, file: str) -> Resource:
    name, _, ending = file.partition(".")
    this = context.period(name, "month", "day")
    if ending not in ("csv", "xml"):
        raise not_found()
    context.check_released(this.span.start + 1)
    with context.session() as session:
        quakes = Search(this.span).before(context.released).quakes(session, "time-asc")
    return event_list(context, quakes, file)


def extent_of(context: RequestContext) -> Span:
    with context.session() as session:
        return Search().extent(session) or Span(0, 0)


def years_of(context: RequestContext) -> list[Period]:
    """Those that have events."""
    years, rest = [], Search()
    with context.session() as session:
        while extent := rest.extent(session):
            years.append(context.around(extent.start, "year"))
            rest = Search(Span(years[-1].span.end, extent.end))
    return years


def _counted(context: RequestContext, periods: list[Period]) -> Counted:
    """One that is wholly under embargo only tells whether it has a map to show."""
    with context.session() as session:
        counts = Search().before(context.released).counts(session, [p.span for p in periods])
        counted: Counted = []
        for each, count in zip(periods, counts, strict=True):
            may_hide = not count and not context.is_released(each.span)
            counted.append(
                (each, None if may_hide and Search(each.span).extent(session) else count)
            )
    return counted


def _heat(counted: Counted) -> Callable[[int | None], int]:
    """From 0 to 4: 1 for a usual count, and one more each time that it doubles."""
    usual = statistics.median([count for _, count in counted if count] or [1])
    return lambda count: min(max(round(1 + math.log2((count or 0.1) / usual)), 0), 4)


def _neighbours(context: RequestContext, this: Period) -> list[Period | None]:
    """In a copy, which has no page for a quiet day, the nearest that have events."""
    whole = extent_of(context)
    if not context.copy:
        return [each if each.span.overlaps(whole) else None for each in (this.before, this.after)]
    with context.session() as session:
        earlier = Search(Span(whole.start, this.span.start)).extent(session)
        later = Search(Span(this.span.end, whole.end)).extent(session)
    return [
        earlier and context.around(earlier.end - 1, this.unit),
        later and context.around(later.start, this.unit),
    ]
