"""Sorts live records by day file, and has them appended to hundreds of files at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.formats.entries import codes_of
from centre_agent.store.archive import Archive, _rows
from centre_agent.store.archive._extents import Layout, joined
from centre_agent.store.archive.dayfile import (
    AT_ONCE,
    FAULTS_OF_ONE_FILE,
    DayFile,
    append_to_all,
    keep_unwritten,
)
from centre_agent.store.archive.sds import ROUNDING, day_path
from native.win_pack import Entries
from protocol.mseed import RECORD_LENGTH, read_mseed, stream_of_codes
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT, SECOND


class _Group(NamedTuple):
    stream: StreamId
    day: int
    entries: Entries  # in order of time


def append_records(archive: Archive, entries: Entries) -> None:
    """Archive 512-byte records durably, as they are and without decoding them.

    A record that does not simply follow what is held goes through `Archive.add`.
    """
    groups = list(_groups(entries))
    for first in range(0, len(groups), AT_ONCE):
        part = groups[first : first + AT_ONCE]
        with archive.locked(*{group.stream for group in part}) as session:
            others = _append_following(archive, session, part)
        for group in others:
            with _apart(archive, group):
                archive.add(read_mseed(group.entries["record"].tobytes()).segments)


@contextmanager
def _apart(archive: Archive, group: _Group) -> Iterator[None]:
    """A fault of one day file must not hold up the others."""
    try:
        yield
    except FAULTS_OF_ONE_FILE as error:
        name = day_path(archive.root, group.stream, group.day).name
        keep_unwritten(archive.damaged, name, group.entries["record"].tobytes(), error)


def _groups(entries: Entries) -> Iterator[_Group]:
    if not len(entries):
        return
    codes = codes_of(entries)
    order = np.lexsort((entries["start"], codes))
    # As opaque bytes, NumPy moves an entry whole and not field by field.
    entries, codes = entries.view(f"V{entries.itemsize}")[order].view(entries.dtype), codes[order]
    days = (entries["start"] + ROUNDING) // DAY
    edges = np.flatnonzero((codes[1:] != codes[:-1]) | (days[1:] != days[:-1])) + 1
    for a, b in zip([0, *edges.tolist()], [*edges.tolist(), len(entries)], strict=True):
        yield _Group(stream_of_codes(bytes(codes[a])), int(days[a]), entries[a:b])


def _append_following(archive: Archive, session: Session, groups: list[_Group]) -> list[_Group]:
    """Append the records that follow all that is held of their streams, and return the others."""
    rows = _rows.load(session, {(str(g.stream), g.day - n) for g in groups for n in (0, 1)})
    appends, others, seen = [], [], set()
    ends: dict[StreamId, int] = {}  # of what is about to be appended to the day before
    for group in groups:
        stream, day, entries = group
        if (stream, day) in seen:  # under codes that are padded in another way
            others.append(group)
            continue
        seen.add((stream, day))
        row, before = (rows[str(stream), day - n] for n in (0, 1))
        try:
            file = DayFile(session, archive.root, archive.damaged, stream, day, True, _row=row)
        except FAULTS_OF_ONE_FILE:
            others.append(group)
            continue
        floors = [each.end for each in (row, before) if each.spans]
        follows = _following(entries, day, max([*floors, ends.get(stream, -LIMIT)]))
        if not all(follows):
            others.append(group._replace(entries=entries[~np.array(follows)]))
            entries = entries[follows]
        if len(entries):
            appends.append((file, layout := _layout(entries)))
            ends[stream] = layout.extents[-1].end
    append_to_all(session, appends, set_aside=True)
    return others


def _layout(entries: Entries) -> Layout:
    data = entries["record"].tobytes()
    columns = [entries[name].tolist() for name in ("start", "end", "rate", "counts")]
    offsets, lengths = range(0, len(data), RECORD_LENGTH), [RECORD_LENGTH] * len(entries)
    return Layout(data, joined(zip(offsets, lengths, *columns, strict=True)))


def _following(entries: Entries, day: int, floor: int) -> list[bool]:
    """Which records begin after all before them, and end within the day."""
    found, midnight = [], (day + 1) * DAY - ROUNDING
    columns = (entries[name].tolist() for name in ("start", "end", "rate"))
    for start, end, rate in zip(*columns, strict=True):
        period = round(SECOND / rate)
        found.append(start >= floor - period // 2 and end - period < midnight)
        floor = end if found[-1] else floor
    return found
