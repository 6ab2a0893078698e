"""fdsnws-event: the catalogue as QuakeML or text."""

from collections.abc import Iterator
from itertools import islice
from xml.sax.saxutils import escape

from sqlalchemy import ColumnElement, false, func, select
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.catalogue.details import quakeml_pieces
from centre_agent.store.catalogue.searches import ORDERS
from centre_agent.store.schema import Event, Origin
from centre_agent.web.fdsn.query import (
    AREA,
    NODATA,
    TIMES,
    Parameter,
    Query,
    Reply,
    fdsn_time,
)
from centre_agent.web.wire import RequestError
from protocol.text import printable

VERSION = "1.2.0"
PARAMETERS = (
    *TIMES,
    *AREA,
    *(Parameter(f"{end}depth", "double") for end in ("min", "max")),
    *(Parameter(f"{end}magnitude", "double", f"{end}mag") for end in ("min", "max")),
    Parameter("magnitudetype", "string", "magtype"),
    *(Parameter(name, "string") for name in ("eventid", "catalog", "contributor")),
    *(Parameter(f"include{name}", "boolean", default=False) for name in ("allorigins", "arrivals")),
    Parameter("limit", "int", low=1, high=1e12),
    Parameter("offset", "int", default=1, low=1, high=1e12),
    Parameter("orderby", "string", default="time", options=tuple(ORDERS)),
    Parameter("format", "string", default="xml", options=("xml", "text")),
    NODATA,
)
_HEADER = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID"
    "|MagType|Magnitude|MagAuthor|EventLocationName\n"
)


def query(home: Home, request: Query) -> Reply:
    most, first = home.settings.http.most_events, request["offset"] - 1
    with Session(home.engine) as session:
        found = catalogue.search(session, _conditions(home, request), ORDERS[request["orderby"]])
        inside = (quake for quake in found if request.surrounds(quake.hypocentre))
        quakes = list(islice(inside, first, first + min(request["limit"] or most + 1, most + 1)))
        found.close()
    if len(quakes) > most:
        raise RequestError(
            f"that is more than {most:,} events; narrow it, or use limit and offset", 413
        )
    if request["format"] == "text":
        return Reply("text/plain", _text(home, quakes))
    more = {"arrivals": request["includearrivals"], "origins": request["includeallorigins"]}
    return Reply(
        "application/xml", quakeml_pieces(home.engine, quakes, **more) if quakes else iter(())
    )


def catalogs(home: Home) -> bytes:
    return _listed("Catalog", [home.settings.name])


def contributors(home: Home) -> bytes:
    with Session(home.engine) as session:
        return _listed(
            "Contributor", sorted(filter(None, session.scalars(select(Origin.author).distinct())))
        )


def _listed(tag: str, names: list[str]) -> bytes:
    items = "".join(f"<{tag}>{escape(name)}</{tag}>" for name in names)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{tag}s>{items}</{tag}s>\n'.encode()


def _conditions(home: Home, request: Query) -> ColumnElement[bool]:
    if request["catalog"] not in (None, home.settings.name):
        return false()
    which: ColumnElement[bool] = Origin.latitude.is_not(None) & (Origin.time < request.released)
    for column, low, high in (
        (Origin.time, "starttime", "endtime"),
        (Origin.latitude, "minlatitude", "maxlatitude"),
        (Origin.depth, "mindepth", "maxdepth"),
        (Origin.magnitude, "minmagnitude", "maxmagnitude"),
    ):
        if request[low] is not None:
            which &= column >= request[low]
        if request[high] is not None:
            which &= column <= request[high]
    for name, text in (
        (Origin.magnitude_type, request["magnitudetype"]),
        (Origin.author, request["contributor"]),
    ):
        if text is not None:
            which &= func.lower(name) == printable(text).lower()
    if request["eventid"] is not None:
        which &= Event.name == printable(request["eventid"]).rpartition("/")[2]
    return which


def _text(home: Home, quakes: list[EventSummary]) -> Iterator[bytes]:
    for place, (_, name, h) in enumerate(quakes):
        origin = fdsn_time(h.time), h.latitude, h.longitude, h.depth, h.author
        source = home.settings.name, h.author, h.reference
        cells = name, *origin, *source, h.magnitude_type, h.magnitude, h.author, h.region
        line = "|".join("" if cell is None else str(cell).replace("|", "/") for cell in cells)
        yield f"{'' if place else _HEADER}{line}\n".encode()
