"""Which files a static copy has, in units that change together."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.earth.periods import Period
from centre_agent.home import Home
from centre_agent.products.maps import sites
from centre_agent.products.product import digest
from centre_agent.store import catalogue
from centre_agent.store.catalogue import searches
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import IndexedFile
from centre_agent.web.context import Copy, Edition, RequestContext, editions, event_path
from centre_agent.web.form import Form
from centre_agent.web.public import continuous, events, front, stations
from centre_agent.web.render import Pages
from protocol.times import DAY

Files = list[tuple[Edition, str]]

_FRONT = ("index.html", "feed.xml", "data.html", "catalogue.html", "stations.html", "spectra.html")
_WAVES = DAY // 12  # either side of an origin: well beyond the longest window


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
    contexts = [
        RequestContext(home, "", e, Form("", e.place), copy=copy) for e in editions(home).values()
    ]
    settings, codes = home.settings, stations.codes(home)
    with Session(home.engine) as session:
        known = home.inventory.stamp([*codes, *sites(home)]), Names(session).stamp
    common = digest(release(), settings.name, settings.timezone, settings.site, copy, known)
    listed = _public_events(home)
    return [
        *_events(contexts, common, listed),
        *(unit for context in contexts for unit in _calendar(context, common, listed)),
        *(Unit(code, "", partial(_station_files, contexts, code)) for code in codes),
        Unit("front", "", partial(_front_files, contexts)),
    ]


class _Listed(NamedTuple):
    id: int
    name: str
    time: int
    stamp: str  # of all that is said of it


def _public_events(home: Home) -> list[_Listed]:
    """In order of time."""
    stamps = defaultdict[int, str](str)
    with Session(home.engine) as session:
        for event, *values in searches.contents(session):
            stamps[event] = digest(stamps[event], values)
        return [_Listed(*row, stamps[row[0]]) for row in searches.listing(session)]


def _events(contexts: list[RequestContext], common: str, listed: list[_Listed]) -> Iterator[Unit]:
    """An event's stamp takes in the archive's days that its waveforms may lie in."""
    first, days = contexts[0], defaultdict[int, str](str)
    assert first.copy
    files = select(IndexedFile.day, IndexedFile.stamp).order_by(IndexedFile.id)
    with first.session() as session:
        for day, stamp in session.execute(files):
            days[day] = digest(days[day], stamp)
    for event, name, time, own in listed:
        if first.copy.since <= time < first.released:
            near = [days.get(edge // DAY) for edge in (time - _WAVES, time + _WAVES)]
            stamp = digest(common, own, near, min(first.released, time + DAY))
            yield Unit(name, stamp, partial(_event_files, contexts, event))


def _event_files(contexts: list[RequestContext], event: int) -> Files:
    with (first := contexts[0]).session() as session:
        quake = catalogue.quake(session, event)
    path = event_path(quake.name)
    files = [(first.edition, f"files/{path}.{ending}") for ending in events.endings(first, quake)]
    return files + [
        (context.edition, f"{context.edition.name}/{path}.html") for context in contexts
    ]


def _calendar(context: RequestContext, common: str, listed: list[_Listed]) -> Iterator[Unit]:
    """A month's days all show its calendar, and link to the nearest that have events."""
    by_month, month = defaultdict[Period, list[str]](list), None
    for event in listed:
        if not month or event.time >= month.span.end:
            month = context.around(event.time, "month")
        by_month[month].append(event.stamp)
    years, months = defaultdict[Period, list[str]](list), list(by_month.values())
    for n, (month, own) in enumerate(by_month.items()):
        beside = months[n - 1][-1:] if n else [], [each[:1] for each in months[n + 1 : n + 2]]
        released = min(max(context.released, month.span.start), month.span.end)
        years[month.whole("year")].append(stamp := digest(common, own, beside, released))
        yield Unit(f"{context.edition.name} {month}", stamp, partial(_period_files, context, month))
    for year, own in years.items():
        yield Unit(
            f"{context.edition.name} {year}", digest(own), partial(_period_files, context, year)
        )


def _period_files(context: RequestContext, period: Period) -> Files:
    """A year's; or a month's, with its days'."""
    name, clock = context.edition.name, context.edition.clock
    periods = [period, *period.parts()] if period.unit == "month" else [period]
    spans, files, pages = [each.span for each in periods], [], []
    with context.session() as session:
        mapped = Search().counts(session, spans)
        released = Search().before(context.released).counts(session, spans)
    for each, on_map, in_list in zip(periods, mapped, released, strict=True):
        if on_map:
            files.append(f"files/{clock}/maps/{each}.png")
            pages.append(f"{name}/catalogue/{each}.html")
        if in_list and each.unit != "year":
            files += [f"files/{clock}/catalogue/{each}.{end}" for end in ("csv", "xml")]
            later = range(2, Pages(1, in_list).last + 1)
            pages += [f"{name}/catalogue/{each}/{number}.html" for number in later]
    # The languages share the files, and a file must belong to one unit alone.
    paths = files + pages if context.edition.language == "en" else pages
    return [(context.edition, path) for path in paths]


def _station_files(contexts: list[RequestContext], code: str) -> Files:
    files: dict[str, Edition] = {}
    for context in contexts:
        name, clock, days = (
            context.edition.name,
            context.edition.clock,
            stations.days_of(context, code),
        )
        paths = (
            [f"files/{clock}/coverage/{code}.png"] if stations.extents(context.home, code) else []
        )
        if context.home.inventory.site(code):
            paths += [f"files/stations/{code}/map.png", f"files/stations/{code}/station.xml"]
        hours = [hour for day in days for hour in continuous.hours_of(context, code, day)]
        for each in days + hours:
            paths += [
                f"files/{clock}/helicorders/{code}/{each}.png",
                f"{name}/stations/{code}/{each}.html",
            ]
        files |= dict.fromkeys([*paths, f"{name}/stations/{code}.html"], context.edition)
    return [(edition, path) for path, edition in files.items()]


def _front_files(contexts: list[RequestContext]) -> Files:
    assets = [f"static/{name}" for name in front.ASSETS if name != "picker.js"]  # the console's
    files = dict.fromkeys([*assets, "files/stations/map.png"], contexts[0].edition)
    for context in contexts:
        name, clock = context.edition.name, context.edition.clock
        paths = [f"files/{clock}/maps/latest.png"]
        for day in continuous.spectrum_days(context):
            paths += [f"files/{clock}/spectra/{day}.png", f"{name}/spectra/{day}.html"]
        files |= dict.fromkeys([*paths, *(f"{name}/{page}" for page in _FRONT)], context.edition)
    files["index.html"] = editions(contexts[0].home)[contexts[0].home.settings.site.language]
    return [(edition, path) for path, edition in files.items()]
