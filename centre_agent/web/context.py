"""One request for a page or a file: by whom, in which edition, and how things link from there.

Every link is relative and names a file, so the same pages work live, behind a proxy and as a copy.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlencode

from sqlalchemy.orm import Session

from centre_agent.earth.periods import Period, Unit
from centre_agent.earth.zones import written, zone
from centre_agent.home import Home
from centre_agent.products.product import Product
from centre_agent.store.catalogue import EventSummary
from centre_agent.web.form import Form
from centre_agent.web.logins import Login, Logins
from centre_agent.web.wire import RequestError
from centre_agent.web.words import LANGUAGES
from centre_agent.web.workers import LaneName, WorkerPool
from protocol.spans import Span
from protocol.times import DAY, LIMIT, SECOND

T = TypeVar("T")

_MOST_IN_LINKS = 100  # fields of a query


class Edition(NamedTuple):
    name: str
    language: str
    clock: str  # "utc" or "local": files are shared by the editions that have the same
    place: tzinfo


def editions(home: Home) -> dict[str, Edition]:
    """Each language in the network's zone; and in UTC, if that is another."""
    place = home.settings.zone
    clocks = (
        {"": ("utc", UTC)} if place is zone("UTC") else {"": ("local", place), "-utc": ("utc", UTC)}
    )
    found = (
        Edition(name + end, name, *clock) for name in LANGUAGES for end, clock in clocks.items()
    )
    return {edition.name: edition for edition in found}


class Resource(NamedTuple):
    """Its content is made only if it is wanted: not, if the asker has one with this stamp."""

    media_type: str
    content: Callable[[], bytes | Iterable[bytes]]
    stamp: str = ""
    file_name: str = ""  # to save it under
    status: int = 200
    location: str = ""
    cookie: str | None = None  # to set; an empty one is deleted


def not_found() -> RequestError:
    return RequestError("there is no such page", 404)


def path_number(text: str) -> int:
    """One that a database's integers can hold."""
    if not (text.isdecimal() and len(text) < 18):
        raise not_found()
    return int(text)


@dataclass(frozen=True)
class Live:
    """What only a running server has."""

    workers: WorkerPool
    logins: Logins


@dataclass(frozen=True)
class Copy:
    """How much a static copy has."""

    since: int = -LIMIT  # earlier events are only listed
    days: int = 7  # of helicorders and spectra


@dataclass
class RequestContext:
    home: Home
    path: str  # from the site's root, without a slash in front
    edition: Edition
    form: Form
    live: Live | None = None
    copy: Copy | None = None
    login: Login | None = None
    is_posted: bool = False
    client: str = ""
    cookie: str = field(default="", repr=False)
    origin: str = ""  # the site's address, as the visitor has it
    has_left: Callable[[], bool] = lambda: False

    @cached_property
    def released(self) -> int:
        """Numbers and samples from this time on are held back from this visitor."""
        return LIMIT if self.login else self.home.released

    @property
    def place(self) -> tzinfo:
        return self.edition.place

    def session(self) -> Session:
        return Session(self.home.engine)

    def period(self, name: str, *units: Unit) -> Period:
        try:
            if (found := Period.named(name, self.place)).unit in units:
                return found
        except ValueError:
            pass
        raise not_found()

    def around(self, time: int, unit: Unit = "day") -> Period:
        return Period.holding(time, unit, self.place)

    def days_to(self, last: Period, count: int) -> Span:
        """So many days, which end with the `last`."""
        noon = last.span.start + DAY // 2  # since a day may be an hour short or long
        return Span(self.around(noon - (count - 1) * DAY).span.start, last.span.end)

    def is_released(self, window: Span) -> bool:
        return window.end <= self.released

    def check_released(self, end: int) -> None:
        if end > self.released:
            raise RequestError("this is under embargo", 403)

    def make(self, product: Product[T], lane: LaneName = "pictures", stamp: str = "") -> T:
        if not self.live:
            return product.make(self.home)
        return self.live.workers.make(
            product, stamp or product.stamp(self.home), lane, self.has_left
        )

    def picture(self, product: Product[bytes], lane: LaneName = "pictures") -> Resource:
        stamp = product.stamp(self.home)
        return Resource("image/png", lambda: self.make(product, lane, stamp), stamp)

    def redirect(self, page: str, /, **query: object) -> Resource:
        return Resource("text/plain", bytes, status=303, location=self.to(page, **query))

    def root(self, path: str, /, **query: object) -> str:
        up = posixpath.dirname(self.path).split("/") if "/" in self.path else []
        down = path.split("/")
        while up and len(down) > 1 and up[0] == down[0]:
            del up[0], down[0]
        pairs = urlencode({k: v for k, v in query.items() if v not in (None, "")}, doseq=True)
        return "../" * len(up) + quote("/".join(down)) + (f"?{pairs}" if pairs else "")

    def to(self, page: str, /, **query: object) -> str:
        return self.root(f"{self.edition.name}/{page}", **query)

    def file(self, name: str, /, **query: object) -> str:
        return self.root(f"files/{self.edition.clock}/{name}", **query)

    def again(self, page: str = "", /, **changes: object) -> str:
        """This page's query, for it or for another."""
        return self.to(page or self.page, **self._query() | changes)

    def in_edition(self, edition: Edition) -> str:
        """Times in a query, and the name of a day, mean something else by another clock."""
        page, query = self.page, self._query()
        if edition.clock != self.edition.clock:
            page, query = self._page_by(edition.place), query | self._times_by(edition.place)
        return self.root(f"{edition.name}/{page}", **query)

    @property
    def page(self) -> str:
        """The path within its edition."""
        name, _, rest = self.path.partition("/")
        return (rest if name == self.edition.name else "") or "index.html"

    def event(self, quake: EventSummary) -> str:
        """Empty, if it has no page."""
        if self.copy and quake.hypocentre.time < self.copy.since:
            return ""
        return self.to(f"{event_path(quake.name)}.html")

    def event_file(self, quake: EventSummary, ending: str) -> str:
        return self.root(f"files/{event_path(quake.name)}.{ending}")

    def _query(self) -> dict[str, list[str]]:
        """What was posted may be secret, and goes into no link."""
        query = defaultdict[str, list[str]](list)
        for name, value in () if self.is_posted else self.form.pairs[:_MOST_IN_LINKS]:
            if value and name != "done":
                query[name].append(value)
        return query

    def _times_by(self, place: tzinfo) -> dict[str, list[str]]:
        """The query's times, as another place's clock has them."""
        form, found = Form("", self.place), {}  # a copy, since reading notes errors
        form.suggest(**self.form.values)
        for name in self._query().keys() & {"start", "end", "time"}:
            if (time := form.time(name, last=name == "end")) is not None:
                found[name] = [written(time, place, 2 if time % SECOND else 0)]
        return found

    def _page_by(self, place: tzinfo) -> str:
        """An hour's page keeps its hour. A copy may lack a day by that clock, so it goes up."""
        if self.copy and not self.page.startswith("events/"):
            return re.sub(r"/\d{4}(-\d\d[^.]*)?\.html$", ".html", self.page)
        if hour := re.fullmatch(r"(.*/)(\d{4}-\d\d-\d\dT\d\d)\.html", self.page):
            with suppress(ValueError):
                start = Period.named(hour[2], self.place).span.start
                return f"{hour[1]}{Period.holding(start, 'hour', place)}.html"
        return self.page


def event_path(name: str) -> str:
    return f"events/{name[:4]}/{name[4:6]}/{name}"
