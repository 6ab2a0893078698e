"""Waveforms and lists of events as files."""

from collections.abc import Sequence

from centre_agent.earth.zones import local
from centre_agent.formats.table import write_csv
from centre_agent.products.bundles import ENDINGS, Bundle
from centre_agent.store import dossiers
from centre_agent.store.catalogue import Quake
from centre_agent.web.visit import Resource, Visit
from centre_agent.web.wire import RequestError, check_size

_MOST_CONVERTED_MB = 30  # as miniSEED, of what is turned into SAC or WIN in memory


def waveforms(visit: Visit) -> Resource:
    form = visit.form
    globs, window, kind = form.globs("streams"), form.window(), form.choice("format", ENDINGS)
    form.check()
    visit.check_released(window.end)
    streams = tuple(s for s in visit.home.archive.index.streams(window) if s.matches(globs))
    stations = {stream.station_code.strip(".") for stream in streams}
    owner = stations.pop() if len(stations) == 1 else "waveforms"
    name = f"{owner}.{local(window.start, visit.place):%Y%m%dT%H%M%S}"
    return download(visit, Bundle(streams, window, kind), name)


def download(visit: Visit, bundle: Bundle, name: str) -> Resource:
    home, name = visit.home, f"{name}.{ENDINGS[bundle.kind]}"
    visit.check_released(bundle.window.end)
    if not (held := bundle.held(home)):
        raise RequestError("the archive has none of it", 404)
    if visit.live:
        most = home.settings.http.most_mb
        most = most if bundle.kind == "mseed" else min(most, _MOST_CONVERTED_MB)
        check_size(sum(each.size for each in held), most)
    stamp = bundle.stamp(home)
    if bundle.kind == "mseed":
        return Resource("application/vnd.fdsn.mseed", lambda: bundle.records(home), stamp, name)
    return Resource("application/zip", lambda: visit.make(bundle, "downloads", stamp), stamp, name)


def event_list(visit: Visit, quakes: Sequence[Quake], name: str) -> Resource:
    """CSV or QuakeML, by the name's ending. Times are UTC in every edition."""

    def table() -> bytes:
        with visit.session() as session:
            rows = (record.values() for record in dossiers.records(session, quakes))
        # With the mark, a spreadsheet knows that Japanese regions are UTF-8.
        text = write_csv(dossiers.COLUMNS, rows)
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")

    if name.endswith(".csv"):
        return Resource("text/csv; charset=utf-8", table, file_name=name)
    pieces = dossiers.quakeml_pieces(visit.home.engine, quakes, arrivals=False, origins=False)
    return Resource("application/xml", lambda: pieces, file_name=name)
