"""Helicorders, and the spectra of a day."""

from itertools import islice

from centre_agent.earth.periods import Period
from centre_agent.earth.zones import written
from centre_agent.plots import sizes
from centre_agent.products.continuous import Helicorder, Spectra
from centre_agent.products.records import BROADBAND
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.public import stations
from centre_agent.web.render import page
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import MINUTE

_DAYS_TRIED = 40  # for spectra: a station that only sends earthquakes has none on any day


def helicorder(context: RequestContext, code: str, name: str) -> Resource:
    product = _helicorder(context, code, name)
    this, record = product.period, product.record(context.home)
    day = this.whole("day")
    hours = hours_of(context, code, day)
    neighbours: list[Period | None] = [this.before, this.after]
    if context.copy:
        copied = [*stations.days_of(context, code), *hours]
        neighbours = [each if each in copied else None for each in neighbours]
    elif this.span.end > context.home.clock():
        neighbours[1] = None
    return page(
        context,
        "helicorder.html",
        code=code,
        this=this,
        day=day,
        hours={hour: hour in hours for hour in day.parts()},
        neighbours=neighbours,
        record=record,
        product=product,
        sizes=sizes,
        rows=[written(t, context.place) for t in (*range(*this.span, product.row), this.span.end)],
        has_spectrum=bool(
            context.live and Spectra(day.span.start, context.place, (code,)).records(context.home)
        ),
    )


def helicorder_picture(context: RequestContext, code: str, name: str) -> Resource:
    return context.picture(_helicorder(context, code, name))


def hours_of(context: RequestContext, code: str, day: Period) -> list[Period]:
    """Those that have samples fast enough to show."""
    archive = context.home.archive
    held = archive.index.holdings(archive.streams_of(code, day.span), day.span)
    suits = Helicorder(code, day.whole("hour")).suits
    fast = SpanSet(span for each in filter(suits, held) for span in each.spans)
    return [hour for hour in day.parts() if fast.overlapping(hour.span)]


def spectra(context: RequestContext, name: str = "") -> Resource:
    days = spectrum_days(context)
    this = (
        context.period(name, "day")
        if name
        else next(iter(days), context.around(context.home.clock()))
    )
    records = _spectra(context, this).records(context.home)
    return page(context, "spectra.html", this=this, days=days, records=records)


def spectra_picture(context: RequestContext, name: str) -> Resource:
    return context.picture(_spectra(context, context.period(name, "day")))


def spectrum_days(context: RequestContext) -> list[Period]:
    """The last that have a spectrum, the latest first."""
    home, most = context.home, stations.days_listed(context)
    streams = [s for s in home.archive.index.streams(ALL_TIME) if s.matches_channel(BROADBAND)]
    tried = islice(stations.recorded_days(context, streams), max(_DAYS_TRIED, most))
    found = (day for day in tried if Spectra(day.span.start, context.place).records(home))
    return list(islice(found, most))


def _helicorder(context: RequestContext, code: str, name: str) -> Helicorder:
    stations.extents(context.home, code)  # which refuses an unknown station
    this = context.period(name, "day", "hour")
    until = min(context.home.clock() // MINUTE * MINUTE, this.span.end)
    return Helicorder(code, this, max(until, this.span.start), min(context.released, this.span.end))


def _spectra(context: RequestContext, day: Period) -> Spectra:
    start = context.form.time("start")
    context.form.check()
    chosen = context.form["station"].upper().replace(",", " ").split()
    return Spectra(day.span.start if start is None else start, context.place, tuple(chosen))
