"""fdsnws-event: the catalogue as QuakeML or text."""

from collections.abc import Generator, Iterator
from itertools import islice
from xml.sax.saxutils import escape

from sqlalchemy.orm import Session

from centre_agent.formats.event_types import EARTHQUAKE, checked_type
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, searches
from centre_agent.store.catalogue.details import quakeml_pieces
from centre_agent.store.catalogue.searches import ORDERS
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
    *(Parameter(name, "string") for name in ("eventid", "eventtype", "catalog", "contributor")),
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
    is_ours = request["catalog"] in (None, home.settings.name)
    with Session(home.engine) as session:
        found = _found(session, request)
        inside = (
            quake for quake in (found if is_ours else ()) if request.surrounds(quake.hypocentre)
        )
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
        return _listed("Contributor", catalogue.authors(session))


def _listed(tag: str, names: list[str]) -> bytes:
    items = "".join(f"<{tag}>{escape(name)}</{tag}>" for name in names)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{tag}s>{items}</{tag}s>\n'.encode()


def _found(session: Session, request: Query) -> Generator[EventSummary, None, None]:
    last = request.released - 1
    ranges = {
        "time": (
            request["starttime"],
            last if (end := request["endtime"]) is None else min(end, last),
        ),
        **{n: (request[f"min{n}"], request[f"max{n}"]) for n in ("latitude", "depth", "magnitude")},
    }
    asked = {"magnitude_type": request["magnitudetype"], "author": request["contributor"]}
    texts = {field: [printable(text)] for field, text in asked.items() if text is not None}
    if request["eventtype"] is not None:
        texts["event_type"] = _types(request["eventtype"])
    name = request["eventid"] and printable(request["eventid"]).rpartition("/")[2]
    return searches.matching(session, request["orderby"], ranges, texts, name)


def _types(text: str) -> list[str]:
    """An event whose type nobody has told passes for an earthquake, and is also `unknown`."""
    try:
        found = [
            "" if word.strip() == "unknown" else checked_type(word) for word in text.split(",")
        ]
    except ValueError as error:
        raise RequestError(f"eventtype: {error}") from None
    return [*found, ""] if EARTHQUAKE in found else found


def _text(home: Home, quakes: list[EventSummary]) -> Iterator[bytes]:
    for place, (_, name, h) in enumerate(quakes):
        origin = fdsn_time(h.time), h.latitude, h.longitude, h.depth, h.author
        source = home.settings.name, h.author, h.reference
        size = h.magnitude_type, h.magnitude, h.magnitude_author or h.author
        cells = name, *origin, *source, *size, h.region
        line = "|".join("" if cell is None else str(cell).replace("|", "/") for cell in cells)
        yield f"{'' if place else _HEADER}{line}\n".encode()
