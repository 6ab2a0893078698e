"""Waveforms and lists of events as files."""

from collections.abc import Sequence

from centre_agent.earth.zones import local
from centre_agent.formats.table import write_csv
from centre_agent.products.bundles import ENDINGS, Bundle
from centre_agent.store.catalogue import EventSummary, details
from centre_agent.web.context import RequestContext, Resource
from centre_agent.web.wire import RequestError, check_size

_MOST_CONVERTED_MB = 30  # as miniSEED, of what is turned into SAC or WIN in memory


def waveforms(context: RequestContext) -> Resource:
    form = context.form
    globs, window, kind = form.globs("streams"), form.window(), form.choice("format", ENDINGS)
    form.check()
    context.check_released(window.end)
    streams = tuple(s for s in context.home.archive.index.streams(window) if s.matches(globs))
    stations = {stream.station_code.strip(".") for stream in streams}
    owner = stations.pop() if len(stations) == 1 else "waveforms"
    name = f"{owner}.{local(window.start, context.place):%Y%m%dT%H%M%S}"
    return download(context, Bundle(streams, window, kind), name)


def download(context: RequestContext, bundle: Bundle, name: str) -> Resource:
    home, name = context.home, f"{name}.{ENDINGS[bundle.kind]}"
    context.check_released(bundle.window.end)
    if not (held := bundle.held(home)):
        raise RequestError("the archive has none of it", 404)
    if context.live:
        most = home.settings.http.most_mb
        most = most if bundle.kind == "mseed" else min(most, _MOST_CONVERTED_MB)
        check_size(sum(each.size for each in held), most)
    stamp = bundle.stamp(home)
    if bundle.kind == "mseed":
        return Resource("application/vnd.fdsn.mseed", lambda: bundle.records(home), stamp, name)
    return Resource(
        "application/zip", lambda: context.make(bundle, "downloads", stamp), stamp, name
    )


def event_list(context: RequestContext, quakes: Sequence[EventSummary], name: str) -> Resource:
    """CSV or QuakeML, by the name's ending. Times are UTC in every edition."""

    def table() -> bytes:
        with context.session() as session:
            rows = (record.values() for record in details.records(session, quakes))
        # With the mark, a spreadsheet knows that Japanese regions are UTF-8.
        text = write_csv(details.COLUMNS, rows)
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")

    if name.endswith(".csv"):
        return Resource("text/csv; charset=utf-8", table, file_name=name)
    pieces = details.quakeml_pieces(context.home.engine, quakes, arrivals=False, origins=False)
    return Resource("application/xml", lambda: pieces, file_name=name)
