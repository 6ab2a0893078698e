"""Helicorders, and the spectra of a day."""

from centre_agent.earth.periods import Period
from centre_agent.earth.zones import written
from centre_agent.plots import sizes
from centre_agent.products.continuous import BROADBAND, Helicorder, Spectra
from centre_agent.web.public import stations
from centre_agent.web.render import page
from centre_agent.web.visit import Resource, Visit
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import SECOND

_MINUTE = 60 * SECOND
_DAYS_TRIED, _LISTED_DAYS = 40, 14


def helicorder(visit: Visit, code: str, name: str) -> Resource:
    product = _helicorder(visit, code, name)
    this, record = product.period, product.record(visit.home)
    hours, day = hours_of(visit, code, this.whole("day")), this.whole("day")
    neighbours: list[Period | None] = [this.before, this.after]
    if visit.copy:
        copied = [*stations.days_of(visit, code), *hours]
        neighbours = [each if each in copied else None for each in neighbours]
    elif this.span.end > visit.home.clock():
        neighbours[1] = None
    return page(
        visit,
        "helicorder.html",
        code=code,
        this=this,
        day=day,
        hours={hour: hour in hours for hour in day.parts()},
        neighbours=neighbours,
        record=record,
        product=product,
        sizes=sizes,
        rows=[written(t, visit.place) for t in (*range(*this.span, product.row), this.span.end)],
        has_spectrum=bool(
            visit.live and Spectra(day.span.start, visit.place, (code,)).records(visit.home)
        ),
    )


def helicorder_picture(visit: Visit, code: str, name: str) -> Resource:
    return visit.picture(_helicorder(visit, code, name))


def hours_of(visit: Visit, code: str, day: Period) -> list[Period]:
    """Those that have samples fast enough to show."""
    archive = visit.home.archive
    held = archive.index.holdings(archive.streams_of(code, day.span), day.span)
    suits = Helicorder(code, day.whole("hour")).suits
    fast = SpanSet(span for each in filter(suits, held) for span in each.spans)
    return [hour for hour in day.parts() if fast.overlapping(hour.span)]


def spectra(visit: Visit, name: str = "") -> Resource:
    days = spectrum_days(visit)
    this = visit.period(name, "day") if name else next(iter(days), visit.around(visit.home.clock()))
    product = _spectra(visit, this)
    visit.form.check()
    return page(visit, "spectra.html", this=this, days=days, records=product.records(visit.home))


def spectra_picture(visit: Visit, name: str) -> Resource:
    product = _spectra(visit, visit.period(name, "day"))
    visit.form.check()
    return visit.picture(product)


def spectrum_days(visit: Visit) -> list[Period]:
    """The last that have a spectrum, the latest first."""
    index, found, end = visit.home.archive.index, list[Period](), ALL_TIME.end
    streams = [stream for stream in index.streams(ALL_TIME) if stream.matches_channel(BROADBAND)]
    for _ in range(max(_DAYS_TRIED, most := visit.copy.days if visit.copy else _LISTED_DAYS)):
        if len(found) == most or (last := index.last(streams, end)) is None:
            break
        end = (day := visit.around(last)).span.start
        found += [day] * bool(Spectra(end, visit.place).records(visit.home))
    return found


def _helicorder(visit: Visit, code: str, name: str) -> Helicorder:
    stations.extents(visit.home, code)
    this = visit.period(name, "day", "hour")
    until = min(visit.home.clock() // _MINUTE * _MINUTE, this.span.end)
    return Helicorder(code, this, max(until, this.span.start), min(visit.released, this.span.end))


def _spectra(visit: Visit, day: Period) -> Spectra:
    start, chosen = (
        visit.form.time("start"),
        visit.form["station"].upper().replace(",", " ").split(),
    )
    return Spectra(day.span.start if start is None else start, visit.place, tuple(chosen))
