"""Helicorders, and the spectra of a day."""

from itertools import islice

from centre_agent.earth.periods import Period
from centre_agent.earth.zones import written
from centre_agent.plots import sizes
from centre_agent.products.continuous import Helicorder, Spectra
from centre_agent.products.records import BROADBAND
from centre_agent.web.public import stations
from centre_agent.web.render import page
from centre_agent.web.visit import Resource, Visit
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import MINUTE

_DAYS_TRIED = 40  # for spectra: a station that only sends earthquakes has none on any day


def helicorder(visit: Visit, code: str, name: str) -> Resource:
    product = _helicorder(visit, code, name)
    this, record = product.period, product.record(visit.home)
    day = this.whole("day")
    hours = hours_of(visit, code, day)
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
    records = _spectra(visit, this).records(visit.home)
    return page(visit, "spectra.html", this=this, days=days, records=records)


def spectra_picture(visit: Visit, name: str) -> Resource:
    return visit.picture(_spectra(visit, visit.period(name, "day")))


def spectrum_days(visit: Visit) -> list[Period]:
    """The last that have a spectrum, the latest first."""
    home, most = visit.home, stations.days_listed(visit)
    streams = [s for s in home.archive.index.streams(ALL_TIME) if s.matches_channel(BROADBAND)]
    tried = islice(stations.recorded_days(visit, streams), max(_DAYS_TRIED, most))
    found = (day for day in tried if Spectra(day.span.start, visit.place).records(home))
    return list(islice(found, most))


def _helicorder(visit: Visit, code: str, name: str) -> Helicorder:
    stations.extents(visit.home, code)  # which refuses an unknown station
    this = visit.period(name, "day", "hour")
    until = min(visit.home.clock() // MINUTE * MINUTE, this.span.end)
    return Helicorder(code, this, max(until, this.span.start), min(visit.released, this.span.end))


def _spectra(visit: Visit, day: Period) -> Spectra:
    start = visit.form.time("start")
    visit.form.check()
    chosen = visit.form["station"].upper().replace(",", " ").split()
    return Spectra(day.span.start if start is None else start, visit.place, tuple(chosen))
