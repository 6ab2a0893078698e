"""fdsnws-station: the inventory as StationXML or text."""

from collections.abc import Iterator

from centre_agent.formats.metadata import Channel
from centre_agent.home import Home
from centre_agent.store.inventory import exporting
from centre_agent.store.inventory.exporting import Listing
from centre_agent.web.fdsn.query import AREA, NODATA, STREAMS, Parameter, Query, Reply, Selection
from centre_agent.web.wire import RequestError
from protocol.spans import ALL_TIME, Span

VERSION = "1.1.0"
PARAMETERS = (
    *STREAMS,
    *(
        Parameter(end + side, "dateTime")
        for end in ("start", "end")
        for side in ("before", "after")
    ),
    *AREA,
    Parameter(
        "level", "string", default="station", options=("network", "station", "channel", "response")
    ),
    Parameter("matchtimeseries", "boolean", default=False),
    Parameter("includerestricted", "boolean", default=True),
    Parameter("format", "string", default="xml", options=("xml", "text")),
    NODATA,
)


def query(home: Home, request: Query) -> Reply:
    level, most = request["level"], home.settings.http.most_responses
    if request["format"] == "text" and level == "response":
        raise RequestError("responses are served only as XML")
    stations = [s for s in _selected(home, request) if s.place and request.surrounds(s.place)]
    if level == "response" and sum(len(station.epochs) for station in stations) > most:
        raise RequestError(f"that is more than {most:,} responses; ask for fewer channels", 413)
    if request["format"] == "text":
        stations = [station for station in stations if station.epochs or level != "channel"]
    networks = exporting.networks(home.inventory, stations, level)
    if request["format"] == "text":
        return Reply("text/plain", exporting.as_text(networks, level))
    return Reply("application/xml", exporting.as_xml(networks, level, home.settings.name))


def _selected(home: Home, request: Query) -> Iterator[Listing]:
    def selections(code: str) -> list[Selection]:
        return [each for each in request.selections if each.matches_codes(*code.split("."))]

    held = _with_samples(home, request) if request["matchtimeseries"] else None
    # A station that was only given coordinates still has channels: those in the archive.
    recorded = home.archive.index.streams(ALL_TIME)
    for history, streams in exporting.stations_with(home.inventory, recorded, selections):
        own, epochs = selections(history.station), exporting.epochs_of(history, streams)
        kept = [
            epoch
            for epoch in epochs
            if _is_dated(request, epoch.channel.span)
            and _is_wanted(own, epoch.channel)
            and (held is None or str(epoch.channel.stream) in held)
        ]
        whole = [each for each in own if each.codes[2:] == ("*", "*")]
        may_be_bare = not epochs and held is None and not history.station.startswith(".")
        for listing in exporting.listings(history, kept):
            span = listing.dates.span if listing.dates else ALL_TIME
            is_asked = any(each.window.overlaps(span) for each in whole)
            if listing.epochs or (may_be_bare and is_asked and _is_dated(request, span)):
                yield listing


def _with_samples(home: Home, request: Query) -> set[str]:
    index, found = home.archive.index, set()
    for each in request.selections:
        streams = list(filter(each.matches, index.streams(each.window)))
        for held in index.holdings(streams, each.window):
            if held.covered().overlapping(each.window):
                found.add(str(held.stream))
    return found


def _is_wanted(selections: list[Selection], channel: Channel) -> bool:
    return any(s.matches(channel.stream) and s.window.overlaps(channel.span) for s in selections)


def _is_dated(request: Query, span: Span) -> bool:
    for name, time in zip(("start", "end"), span, strict=True):
        before, after = request[f"{name}before"], request[f"{name}after"]
        if (before is not None and time >= before) or (after is not None and time <= after):
            return False
    return True
