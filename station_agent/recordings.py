"""miniSEED files as segments that this station can store."""

import logging
import sys
from dataclasses import replace
from pathlib import Path

from protocol.errors import FormatError
from protocol.host.reading import read_file, read_stream
from protocol.mseed import Reading, read_mseed
from protocol.streams import StreamId

log = logging.getLogger(__name__)

_MOST_BYTES = 200_000_000  # it is decoded whole, on a small computer


def read_recording(path: Path, station: str, streams: str = "*") -> Reading:
    """The matching streams of a file (`-` is standard input), under this station's code."""
    try:
        is_piped = str(path) == "-"
        reading = read_mseed(
            read_stream(sys.stdin.buffer, _MOST_BYTES) if is_piped else read_file(path, _MOST_BYTES)
        )
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    chosen = [segment for segment in reading.segments if segment.stream.matches(streams)]
    if not chosen:
        raise FormatError(f"{path}: no samples" + f" of {streams}" * (streams != "*"))

    reading.segments = []
    origins: dict[str, StreamId] = {}
    for segment in chosen:
        if counts := segment.as_counts():
            reading.segments.append(replace(counts, stream=segment.stream.at_station(station)))
        else:
            reading.problems.append(f"{segment.stream} {segment.span}: not whole 32-bit counts")
    for stream in sorted({segment.stream for segment in chosen}):
        first = origins.setdefault(stream.local_name, stream)
        if first != stream:
            name = stream.at_station(station)
            log.warning("%s: %s and %s both become %s; see --streams", path, first, stream, name)
    return reading
