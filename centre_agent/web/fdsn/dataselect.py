"""fdsnws-dataselect: miniSEED, cut to the sample."""

from collections.abc import Iterator

from centre_agent.home import Home
from centre_agent.web.fdsn.query import NODATA, STREAMS, Parameter, Query, Reply
from centre_agent.web.fdsn.waveforms import QUALITY, by_window, selected
from centre_agent.web.wire import RequestError, check_size
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND

VERSION = "1.1.0"
PARAMETERS = (
    *STREAMS,
    QUALITY,
    Parameter("minimumlength", "double", default=0.0, low=0, high=1e9),
    Parameter("longestonly", "boolean", default=False),
    Parameter("format", "string", default="miniseed", options=("miniseed", "mseed")),
    NODATA,
)


def query(home: Home, request: Query) -> Reply:
    if any(None in (selection.start, selection.end) for selection in request.selections):
        raise RequestError("starttime and endtime are needed")
    windows, most = selected(home, request), home.settings.http.most_mb
    pieces: dict[StreamId, list[Span]] = {stream: [] for stream in windows}
    size = 0
    for window, streams in by_window(windows).items():
        for holding in home.archive.index.holdings(streams, window):
            pieces[holding.stream] += holding.covered()
            check_size(size := size + holding.size, most)
    if request["minimumlength"] or request["longestonly"]:
        for stream, spans in pieces.items():
            long = [span for span in spans if span.length >= request["minimumlength"] * SECOND]
            if long and request["longestonly"]:
                long = [max(long, key=lambda span: span.length)]
            windows[stream] = SpanSet(long)
    return Reply("application/vnd.fdsn.mseed", _records(home, windows))


def _records(home: Home, windows: dict[StreamId, SpanSet]) -> Iterator[bytes]:
    for stream, spans in windows.items():
        for span in spans:
            yield from filter(None, home.archive.records(stream, span))
