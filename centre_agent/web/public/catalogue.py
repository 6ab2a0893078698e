"""The catalogue by the calendar: the grid of years and months, and each year, month and day."""

import math
import statistics
from collections.abc import Callable

from centre_agent.earth.periods import Period
from centre_agent.products.maps import SeismicityMap
from centre_agent.store.search import Search
from centre_agent.web.public.downloads import event_list
from centre_agent.web.render import ROWS, Pages, page
from centre_agent.web.visit import Resource, Visit, not_found
from protocol.spans import Span

_LARGEST = 20

Counted = list[tuple[Period, int | None]]  # None is under embargo


def grid(visit: Visit) -> Resource:
    years = years_of(visit)
    months = _counted(visit, [month for year in years for month in year.parts()])
    rows = [(year, months[12 * n : 12 * n + 12]) for n, year in enumerate(years)]
    return page(visit, "grid.html", rows=rows[::-1], heat=_heat(months))


def period(visit: Visit, name: str, number: str = "1") -> Resource:
    """A year lists its largest events; a month and a day all theirs, page by page."""
    this = visit.period(name, "year", "month", "day")
    search, is_year = Search(this.span).before(visit.released), this.unit == "year"
    place = int(number) if number.isdecimal() and len(number) < 9 else 0
    order = ("magnitude", 0, _LARGEST) if is_year else ("time-asc", max(place - 1, 0) * ROWS, ROWS)
    parts = _counted(visit, (this if is_year else this.whole("month")).parts())
    count = sum(n or 0 for part, n in parts if part.span.overlaps(this.span))
    with visit.session() as session:
        quakes = search.page(session, *order, count=count)[1]
        pages, has_map = Pages(place, count), bool(Search(this.span).extent(session))
    if not 1 <= place <= (1 if is_year else pages.last):
        raise not_found()
    extent = extent_of(visit)
    neighbours = [p if p.span.overlaps(extent) else None for p in (this.before, this.after)]
    if visit.copy:  # which has no page for a quiet day
        neighbours = _eventful_neighbours(visit, this)
    return page(
        visit,
        "period.html",
        this=this,
        neighbours=neighbours,
        parts=parts,
        heat=_heat(parts),
        pages=pages,
        quakes=quakes,
        has_map=has_map,
    )


def period_map(visit: Visit, name: str) -> Resource:
    this = visit.period(name, "year", "month", "day")
    return visit.picture(SeismicityMap(Search(this.span), str(this), visit.is_released(this.span)))


def period_file(visit: Visit, file: str) -> Resource:
    name, _, ending = file.partition(".")
    this = visit.period(name, "month", "day")
    if ending not in ("csv", "xml"):
        raise not_found()
    visit.check_released(this.span.start + 1)
    with visit.session() as session:
        quakes = Search(this.span).before(visit.released).quakes(session, "time-asc")
    return event_list(visit, quakes, file)


def extent_of(visit: Visit) -> Span:
    with visit.session() as session:
        return Search().extent(session) or Span(0, 0)


def years_of(visit: Visit) -> list[Period]:
    """Those that have events."""
    years, rest = [], Search()
    with visit.session() as session:
        while extent := rest.extent(session):
            years.append(visit.around(extent.start, "year"))
            rest = Search(Span(years[-1].span.end, extent.end))
    return years


def _counted(visit: Visit, periods: list[Period]) -> Counted:
    """One that is wholly under embargo only tells whether it has a map to show."""
    with visit.session() as session:
        counts = Search().before(visit.released).counts(session, [p.span for p in periods])
        return [
            (
                p,
                None
                if not n and p.span.end > visit.released and Search(p.span).extent(session)
                else n,
            )
            for p, n in zip(periods, counts, strict=True)
        ]


def _heat(counted: Counted) -> Callable[[int | None], int]:
    """From 0 to 4: 1 for a usual count, and one more each time that it doubles."""
    usual = statistics.median([count for _, count in counted if count] or [1])
    return lambda count: min(max(round(1 + math.log2((count or 0.1) / usual)), 0), 4)


def _eventful_neighbours(visit: Visit, this: Period) -> list[Period | None]:
    whole = extent_of(visit)
    with visit.session() as session:
        earlier = Search(Span(whole.start, this.span.start)).extent(session)
        later = Search(Span(this.span.end, whole.end)).extent(session)
    return [
        earlier and visit.around(earlier.end - 1, this.unit),
        later and visit.around(later.start, this.unit),
    ]
