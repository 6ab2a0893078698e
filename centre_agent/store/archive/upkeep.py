"""Looking after the archive: retention, the check, and the index's rebuilding."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import select

from centre_agent.config.serving import ArchiveSettings
from centre_agent.store.archive import Archive
from centre_agent.store.archive.repacking import repack
from centre_agent.store.archive.sds import day_path, find_files
from centre_agent.store.schema import IndexedFile
from protocol.streams import StreamId
from protocol.times import DAY


class Pruned(NamedTuple):
    path: Path
    size: int


def keeps_from(settings: ArchiveSettings, stream: StreamId, now: int) -> float:
    """The time before which the stream is not wanted. The first rule to name it counts."""
    days = next((rule.days for rule in settings.keep if stream.matches(rule.streams)), math.inf)
    return now - days * DAY


def prune(
    archive: Archive, settings: ArchiveSettings, now: int, *, pretend: bool = False
) -> Iterator[Pruned]:
    """Remove the days that are too old; then the oldest, while the disk is too full.

    Today and yesterday are never given up for room: then something else has filled the disk.
    """
    wanted = 1e9 * (settings.least_free_gb or 0) - shutil.disk_usage(archive.root).free
    if not settings.keep and wanted <= 0:
        return
    files = sorted((day, stream) for stream, day in find_files(archive.root))
    limits = {stream: keeps_from(settings, stream, now) for stream in {s for _, s in files}}
    for day, stream in files:
        if (day + 1) * DAY <= limits[stream]:
            yield (pruned := _remove(archive, stream, day, pretend))
            wanted -= pruned.size
    for day, stream in files:
        if wanted > 0 and (day + 1) * DAY > limits[stream] and day < now // DAY - 1:
            yield (pruned := _remove(archive, stream, day, pretend))
            wanted -= pruned.size


def check(archive: Archive, globs: str = "*") -> Iterator[tuple[Path, list[str]]]:
    """Each day file, with what is wrong with it. Every record is decoded; nothing is changed."""
    for stream, day in _days(archive, globs):
        with archive.locked(stream) as session:
            faults = archive.open(session, stream, day, mend=False).faults()
        yield day_path(archive.root, stream, day), faults


def rebuild(archive: Archive, globs: str = "*", *, changed_only: bool = False) -> Iterator[Path]:
    """Index each day file anew, mend, sort and repack it. Readers and writers may go on."""
    for stream, day in _days(archive, globs):
        if changed_only:
            with archive.locked(stream) as session:
                archive.open(session, stream, day).tidy()
        else:
            repack(archive, stream, day, reindex=True)
        if (path := day_path(archive.root, stream, day)).exists():
            yield path
        else:
            _remove(archive, stream, day, pretend=False)


def _days(archive: Archive, globs: str) -> list[tuple[StreamId, int]]:
    """On disk or in the index."""
    with archive.locked() as session:
        rows = session.execute(
            select(IndexedFile.stream, IndexedFile.day).where(IndexedFile.stamp != "")
        )
        indexed = {(StreamId.parse(stream), day) for stream, day in rows}
    return sorted(key for key in indexed | set(find_files(archive.root)) if key[0].matches(globs))


def _remove(archive: Archive, stream: StreamId, day: int, pretend: bool) -> Pruned:
    path = day_path(archive.root, stream, day)
    with archive.locked(stream) as session:
        size = path.stat().st_size if path.exists() else 0
        if not pretend:
            archive.open(session, stream, day, mend=False).remove()
    return Pruned(path, size)
