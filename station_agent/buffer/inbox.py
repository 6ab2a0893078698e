"""Samples that `import` leaves for the process that has the buffer open."""

import uuid
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from protocol.errors import NewerVersionError
from protocol.host.files import make_folder, write_atomically
from protocol.segment import Segment
from station_agent.buffer import pieces
from station_agent.buffer.buffer import Buffer

_INBOX = "inbox"


def deliver(buffer_folder: Path, segments: Iterable[Segment]) -> Path:
    """Returns the parcel, which disappears once its samples are in the buffer."""
    data = b"".join(
        pieces.pack(chunk)
        for _, group in groupby(segments, key=lambda segment: segment.stream)
        for chunk in pieces.cut(pieces.Stretch(0, segment) for segment in group)
    )
    parcel = buffer_folder / _INBOX / f"{uuid.uuid4().hex}.parcel"
    make_folder(parcel.parent)
    write_atomically(parcel, data)
    return parcel


def collect(buffer: Buffer) -> None:
    for parcel in sorted(
        (buffer.folder / _INBOX).glob("*.parcel"), key=lambda p: p.stat().st_mtime
    ):
        try:
            found = list(pieces.scan(parcel.read_bytes(), buffer.station))
        except NewerVersionError:
            continue  # it waits for the agent to be restarted as the release that left it
        buffer.write_journal()  # recorded samples do not wait for a long import
        for piece in found:
            for segment in piece.chunk.decode():
                buffer.add(segment)
        buffer.flush()
        parcel.unlink()
