"""One file of a ring: what it holds, and reading from it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from protocol import wire
from protocol.chunk import Chunk
from protocol.segment import half_period
from protocol.spans import Span, SpanSet
from station_agent.buffer import pieces

SUFFIX = ".ring"

Folds = dict[int, SpanSet]
"""The times covered in each pass. Fold 1 and up exist only where a clock has stepped back."""


class Newest(NamedTuple):
    """Where the samples written last end. After a clock step that is not the latest time."""

    fold: int
    end: int
    rate: Fraction


@dataclass(frozen=True)
class RingFile:
    """A file only ever grows, so a summary stays true for the bytes that it counted."""

    number: int
    size: int = 0
    folds: Folds = field(default_factory=dict)
    newest: Newest | None = None

    @property
    def name(self) -> str:
        return f"{self.number:08d}{SUFFIX}"

    @cached_property
    def duration(self) -> int:
        return sum(spans.length for spans in self.folds.values())

    def extended(self, chunks: Iterable[Chunk], size: int) -> RingFile:
        folds = {fold: spans.copy() for fold, spans in self.folds.items()}
        newest = self.newest
        for chunk in chunks:
            for span in chunk.spans:
                newest = Newest(chunk.fold or 0, span.end, chunk.rate)
                folds.setdefault(newest.fold, SpanSet()).add(span, half_period(chunk.rate))
        return replace(self, size=self.size + size, folds=folds, newest=newest)

    def to_wire(self) -> list[Any]:
        fold, end, rate = self.newest or Newest(0, 0, Fraction(0))
        return [self.number, self.size, dump_folds(self.folds), fold, end, *rate.as_integer_ratio()]

    @classmethod
    def from_wire(cls, fields: list[Any]) -> RingFile:
        number, size, folds, fold, end, numerator, denominator = fields[:7]
        newest = Newest(fold, end, Fraction(numerator, denominator)) if numerator else None
        return cls(number, size, load_folds(folds), newest)


def dump_folds(folds: Folds) -> list[Any]:
    return [[fold, wire.dump_spans(spans)] for fold, spans in folds.items()]


def load_folds(items: list[Any]) -> Folds:
    return {fold: wire.load_spans(edges) for fold, edges in items}


def summarise(path: Path, station: str, known: RingFile, spare: Folds) -> tuple[RingFile, int]:
    """Scan what a file has beyond `known`. Also returns how many bytes are in no sound piece.

    A power cut leaves holes in the last write. If the journal has a `spare` of all that follows a
    hole, the summary ends before it, so that those samples are written again in their order.
    """
    with path.open("rb", buffering=0) as file:
        file.seek(known.size)
        data = file.read()
    found, size = list(pieces.scan(data, station)), len(data)
    if spare:
        resumes = size
        for piece in reversed(found):
            if piece.offset + piece.size < resumes:
                size = piece.offset + piece.size
            if not covers(spare, piece.chunk):
                break
            resumes = piece.offset
        else:
            size = 0 if resumes else size
    found = [piece for piece in found if piece.offset < size]
    summary = known.extended((piece.chunk for piece in found), size)
    return summary, size - sum(piece.size for piece in found)


def covers(folds: Folds, chunk: Chunk) -> bool:
    spans = folds.get(chunk.fold or 0, SpanSet())
    return all(spans.gaps(span).length < half_period(chunk.rate) for span in chunk.spans)


def read(path: Path, size: int, station: str, fold: int, wanted: SpanSet) -> Iterator[Chunk]:
    """The sound chunks among the first `size` bytes that touch `wanted`."""
    with path.open("rb", buffering=0) as file:
        for entry in _contents(path, size, path.stat().st_mtime_ns, station):
            if entry.fold == fold and wanted.overlapping(entry.extent):
                file.seek(entry.offset)
                for piece in pieces.scan(file.read(entry.size), station):
                    yield piece.chunk


class _Entry(NamedTuple):
    offset: int
    size: int
    fold: int
    extent: Span


@lru_cache(maxsize=16)
def _contents(path: Path, size: int, _modified: int, station: str) -> list[_Entry]:
    return [
        _Entry(offset, length, chunk.fold or 0, SpanSet(chunk.spans).extent)
        for offset, length, chunk in pieces.scan(path.read_bytes()[:size], station)
    ]
