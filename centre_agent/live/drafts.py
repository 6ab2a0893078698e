"""Drafts: WIN seconds in the log as they came, while the records that will hold them still fill.

The trigger reads them at once. After a crash, they are what the next start packs.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC
from itertools import chain
from pathlib import Path

import numpy as np

from centre_agent.formats.entries import bytes_of, entries_of, leaps_of, runs_of
from centre_agent.formats.win import LocalClock, WinReader, traces_of, whole_seconds
from centre_agent.live.log import PACKED, Kind, LiveLog, Provenance
from centre_agent.store.inventory.win_channels import WinChannels
from centre_agent.store.win_files import segment_of
from native.win import Batch
from native.win_pack import Entries
from protocol.errors import FormatError
from protocol.segment import Segment, TimingFlag, join
from protocol.spans import SpanSet
from protocol.streams import StreamId
from protocol.times import MICROSECOND

JOURNAL = "journal"  # the folder in the home where the log's format 1 had such seconds
# A draft's WIN channel stands where its record would have a sequence number.
_NUMBER, _SCOPE = slice(0, 2), slice(2, 6)
_MOST_REREAD = 100_000  # entries; or a relay that keeps crashing would have ever more to read

_Drafts = dict[tuple[str, int], list[Segment]]  # by scope and number


def as_drafts(entries: Entries, scope: str) -> Entries:
    """Mark records that begin with their channel's number as drafts, in place."""
    entries["kind"] = Kind.DRAFT
    bytes_of(entries)[:, _SCOPE] = np.frombuffer(scope.encode().ljust(4), np.uint8)
    return entries


def unpacked_records(log: LiveLog) -> Entries:
    """Return records of the samples that the log has only as drafts."""
    return _recent(log)[1]


def pack_drafts(log: LiveLog) -> dict[str, Batch]:
    """Append the records that an earlier relay did not. Returns its latest seconds, by scope."""
    drafts, entries = _recent(log)
    entries["kind"] = Kind.PACKED
    log.append(entries, Provenance.WIN)
    log.sync()
    stop = log.bounds().stop
    if stop - (log.bookmark(PACKED) or stop) > _MOST_REREAD:
        log.set_bookmark(PACKED, stop)
    seconds = defaultdict(list)
    for (scope, number), segments in drafts.items():
        for run in join(segments):  # a fast channel's second may lie in two files
            seconds[scope].append(batch := whole_seconds(run, number).batch)
            batch.blocks["leap"] = TimingFlag.LEAP_SECOND in run.timing.flags
    return {scope: Batch.joined(parts) for scope, parts in seconds.items()}


def journal_files(folder: Path) -> list[Path]:
    """List format 1's WIN files. Each is named for where the log stood, and for its scope."""
    return sorted(folder.glob("[0-9]*-*.*"))


def adopt_journal(folder: Path, log: LiveLog, channels: WinChannels) -> None:
    """Move format 1's journal into the log, as drafts. No relay may be at work."""
    if not (paths := journal_files(folder)):
        return
    log.create()
    began = min(int(path.name.partition("-")[0]) for path in paths)
    log.set_bookmark(PACKED, min(began, log.bookmark(PACKED) or began))
    for path in paths:
        for batch in _batches(path):
            log.append(_drafts_of(batch, path.suffix[1:], channels), Provenance.WIN)
    log.sync()
    for path in paths:
        path.unlink()


def _batches(path: Path) -> Iterator[Batch]:
    with suppress(FormatError):  # a power cut may leave one empty
        yield from WinReader(path.read_bytes(), LocalClock(UTC)).batches()


def _drafts_of(batch: Batch, scope: str, channels: WinChannels) -> Entries:
    """Make drafts of seconds that have not come through the relay, whose packer is faster."""
    numbering, parts = channels.numbering(scope), [entries_of([])]
    for trace in traces_of(batch):
        stream = numbering.codes(trace.number).at(trace.rate)
        parts.append(entries := entries_of([segment_of(trace, stream)]))
        bytes_of(entries)[:, _NUMBER] = divmod(trace.number, 256)
    return as_drafts(np.concatenate(parts), scope)


def _recent(log: LiveLog) -> tuple[_Drafts, Entries]:
    """Return the drafts that may lack a record, and records of those of their samples that do."""
    drafts: _Drafts = defaultdict(list)
    # A leap second shares the next one's times.
    packed: dict[tuple[StreamId, bool], SpanSet] = defaultdict(SpanSet)
    for page in log.cursor(tuple(Kind), log.bookmark(PACKED)).pages():
        page = page.where(page.entries["origin"] == Provenance.WIN)
        is_draft = page.entries["kind"] == Kind.DRAFT
        records, entries = page.where(~is_draft), page.where(is_draft).entries
        for (stream, span), is_leap in zip(records.spans(), leaps_of(records.entries), strict=True):
            packed[stream, bool(is_leap)].add(span, MICROSECOND)
        for first, segment in runs_of(entries):
            head = entries["record"][first].tobytes()
            scope, number = head[_SCOPE].decode().strip(), int.from_bytes(head[_NUMBER])
            drafts[scope, number].append(segment)
    lacking: dict[StreamId, list[Segment]] = defaultdict(list)
    for segment in chain.from_iterable(drafts.values()):
        spans = packed[segment.stream, TimingFlag.LEAP_SECOND in segment.timing.flags]
        lacking[segment.stream] += segment.not_covered_by(spans)
        spans.add(segment.span, MICROSECOND)
    in_order = (sorted(parts, key=lambda part: part.start) for parts in lacking.values())
    return drafts, entries_of(run for parts in in_order for run in join(parts))
