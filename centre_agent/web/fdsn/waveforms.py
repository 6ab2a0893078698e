"""Which streams and times of the archive a request selects."""

from collections import defaultdict

from centre_agent.home import Home
from centre_agent.web.fdsn.query import Parameter, Query
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId

QUALITY = Parameter("quality", "string", default="*")


def selected(home: Home, query: Query) -> dict[StreamId, SpanSet]:
    """Lines that overlap select nothing twice."""
    windows = SpanSet(selection.window for selection in query.selections)
    # The archive makes no difference of quality: all is D, and that is the best there is.
    if not windows or not {"*", "?", "B", "D"} & set(query["quality"].upper().split(",")):
        return {}
    streams = {str(stream).upper(): stream for stream in home.archive.index.streams(windows.extent)}
    found: dict[StreamId, SpanSet] = defaultdict(SpanSet)
    for selection in query.selections:
        start, end = selection.window
        if (name := selection.exact) is None:
            matching = list(filter(selection.matches, streams.values()))
        else:
            matching = [streams[name]] if name in streams else []
        for stream in matching:
            found[stream].add(Span(start, min(end, query.released)))
    return {stream: spans for stream, spans in sorted(found.items()) if spans}


def by_window(windows: dict[StreamId, SpanSet]) -> dict[Span, list[StreamId]]:
    """So that the index is asked once for all the streams that share one."""
    found = defaultdict(list)
    for stream, spans in windows.items():
        for span in spans:
            found[span].append(stream)
    return found
