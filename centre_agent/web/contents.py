"""Which files a static copy has, in units that change together."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.earth.periods import Period
from centre_agent.home import Home
from centre_agent.products.maps import sites
from centre_agent.products.product import digest
from centre_agent.store import catalogue
from centre_agent.store.names import Names
from centre_agent.store.schema import Event, IndexedFile, MomentTensor, Origin, Reading
from centre_agent.store.search import Search
from centre_agent.web.form import Form
from centre_agent.web.public import continuous, events, front, stations
from centre_agent.web.render import Pages
from centre_agent.web.visit import Copy, Edition, Visit, editions, event_path
from protocol.times import DAY

Files = list[tuple[Edition, str]]

_FRONT = ("index.html", "feed.xml", "data.html", "catalogue.html", "stations.html", "spectra.html")


@dataclass(frozen=True)
class Unit:
    name: str
    stamp: str  # without one, it is looked at every time
    files: Callable[[], Files]


@cache
def release() -> str:
    """Changes with the code that words and draws the site."""
    here = Path(__file__).parent
    own = (path for path in here.rglob("*.*") if path.suffix in (".html", ".xml", ".toml"))
    return digest(version("seisdial"), [path.read_bytes() for path in sorted(own)])


def contents(home: Home, copy: Copy) -> list[Unit]:
    """What is linked to comes before what links to it."""
    visits = [Visit(home, "", e, Form("", e.place), copy=copy) for e in editions(home).values()]
    settings, codes = home.settings, stations.codes(home)
    with Session(home.engine) as session:
        known = home.inventory.stamp([*codes, *sites(home)]), Names(session).stamp
    common = digest(release(), settings.name, settings.timezone, settings.site, copy, known)
    times, stamps = _event_stamps(home)
    return [
        *_events(visits, common, times, stamps),
        *(unit for visit in visits for unit in _calendar(visit, common, times, stamps)),
        *(Unit(code, "", partial(_station_files, visits, code)) for code in codes),
        Unit("front", "", partial(_front_files, visits)),
    ]


def _event_stamps(home: Home) -> tuple[dict[int, tuple[int, str]], dict[int, str]]:
    """By id: the time and name of each public event, and a stamp of all that is said of it."""
    times, stamps = {}, defaultdict[int, str](str)
    columns: list[Any] = [column for column in Origin.__table__.c if column.name != "arrivals"]
    picks = select(
        Reading.event_id, func.count(), func.sum(Reading.time % DAY), func.sum(Reading.id)
    )
    listed = select(Event.id, Origin.time, Event.name).join(Origin).where(*Search().conditions())
    with Session(home.engine) as session:
        connection = session.connection()
        for query in (
            select(Origin.event_id.label("event"), *columns).order_by(Origin.id),
            picks.group_by(Reading.event_id),
            select(MomentTensor.event_id, MomentTensor.record),
        ):
            for event, *values in connection.execute(query):
                stamps[event] = digest(stamps[event], values)
        times = {event: (time, name) for event, time, name in connection.execute(listed)}
    return times, stamps


def _events(
    visits: list[Visit], common: str, times: dict[int, tuple[int, str]], stamps: dict[int, str]
) -> Iterator[Unit]:
    first, days = visits[0], defaultdict[int, str](str)
    assert first.copy
    with first.session() as session:
        for day, stamp in session.execute(
            select(IndexedFile.day, IndexedFile.stamp).order_by(IndexedFile.id)
        ):
            days[day] = digest(days[day], stamp)
    for event, (time, name) in times.items():
        if first.copy.since <= time < first.released:
            near = [days.get((time + side * DAY // 12) // DAY) for side in (-1, 1)]
            stamp = digest(common, stamps[event], near, min(first.released, time + DAY))
            yield Unit(name, stamp, partial(_event_files, visits, event))


def _event_files(visits: list[Visit], event: int) -> Files:
    with (first := visits[0]).session() as session:
        quake = catalogue.quake(session, event)
    path = event_path(quake.name)
    files = [(first.edition, f"files/{path}.{ending}") for ending in events.endings(first, quake)]
    return files + [(visit.edition, f"{visit.edition.name}/{path}.html") for visit in visits]


def _calendar(
    visit: Visit, common: str, times: dict[int, tuple[int, str]], stamps: dict[int, str]
) -> Iterator[Unit]:
    """A month's days all show its calendar, and link to the nearest that have events."""
    months, month = defaultdict[Period, list[str]](list), None
    for event, (time, _) in sorted(times.items(), key=lambda item: item[1]):
        month = month if month and time < month.span.end else visit.around(time, "month")
        months[month].append(stamps[event])
    years, listed = defaultdict[Period, list[str]](list), list(months.items())
    for n, (month, own) in enumerate(listed):
        beside = listed[n - 1][1][-1:], [each[:1] for _, each in listed[n + 1 : n + 2]]
        released = min(max(visit.released, month.span.start), month.span.end)
        years[month.whole("year")].append(stamp := digest(common, own, beside, released))
        yield Unit(f"{visit.edition.name} {month}", stamp, partial(_period_files, visit, month))
    for year, own in years.items():
        yield Unit(f"{visit.edition.name} {year}", digest(own), partial(_period_files, visit, year))


def _period_files(visit: Visit, period: Period) -> Files:
    """A year's; or a month's, with its days'."""
    name, clock, paths = visit.edition.name, visit.edition.clock, []
    owns_files = visit.edition.language == "en"
    periods = [period, *(period.parts() if period.unit == "month" else ())]
    with visit.session() as session:
        spans = [each.span for each in periods]
        counts = (
            Search().counts(session, spans),
            Search().before(visit.released).counts(session, spans),
        )
    for each, count, shown in zip(periods, *counts, strict=True):
        if count:
            paths += [f"files/{clock}/maps/{each}.png"] * owns_files
            paths += [f"{name}/catalogue/{each}.html"]
        if shown and each.unit != "year":
            paths += [
                f"{name}/catalogue/{each}/{n + 1}.html" for n in range(1, Pages(1, shown).last)
            ]
            paths += [
                f"files/{clock}/catalogue/{each}.{end}" for end in ("csv", "xml")
            ] * owns_files
    return [(visit.edition, path) for path in paths]


def _station_files(visits: list[Visit], code: str) -> Files:
    files: dict[str, Edition] = {}
    for visit in visits:
        name, clock, days = visit.edition.name, visit.edition.clock, stations.days_of(visit, code)
        paths = [f"files/{clock}/coverage/{code}.png"] * bool(stations.extents(visit.home, code))
        if visit.home.inventory.site(code):
            paths += [f"files/stations/{code}/map.png", f"files/stations/{code}/station.xml"]
        for each in (
            *days,
            *(hour for day in days for hour in continuous.hours_of(visit, code, day)),
        ):
            paths += [
                f"files/{clock}/helicorders/{code}/{each}.png",
                f"{name}/stations/{code}/{each}.html",
            ]
        files |= dict.fromkeys([*paths, f"{name}/stations/{code}.html"], visit.edition)
    return [(edition, path) for path, edition in files.items()]


def _front_files(visits: list[Visit]) -> Files:
    files = dict.fromkeys(
        [
            *(f"static/{name}" for name in front.ASSETS if name != "picker.js"),
            "files/stations/map.png",
        ],
        visits[0].edition,
    )
    for visit in visits:
        name, clock = visit.edition.name, visit.edition.clock
        paths = [f"files/{clock}/maps/latest.png"]
        for day in continuous.spectrum_days(visit):
            paths += [f"files/{clock}/spectra/{day}.png", f"{name}/spectra/{day}.html"]
        files |= dict.fromkeys([*paths, *(f"{name}/{page}" for page in _FRONT)], visit.edition)
    files["index.html"] = editions(visits[0].home)[visits[0].home.settings.site.language]
    return [(edition, path) for path, edition in files.items()]
