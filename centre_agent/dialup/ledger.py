"""What the centre has of a station's samples, as a Fetch must state it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store.archive import Added, Archive
from centre_agent.store.schema import Receipt
from protocol.chunk import Chunk
from protocol.messages import Fetch, Holding
from protocol.segment import half_period
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import HOUR, MICROSECOND

# A window's last sample is judged by the middle of its period, which lies beyond the window.
_BEYOND = HOUR


class Ledger:
    """The archive's coverage, and receipts for the times that a station recorded twice."""

    def __init__(
        self, archive: Archive, engine: Engine, drain: Callable[[str], None] = lambda station: None
    ) -> None:
        """`drain` archives whatever of a station still waits in the live log."""
        self._archive, self._engine, self._drain = archive, engine, drain

    @classmethod
    def of(cls, home: Home) -> Self:
        return cls(home.archive, home.engine, home.archiver.drain)

    def held(self, station: str, fetch: Fetch) -> dict[StreamId, SpanSet]:
        self._drain(station)
        start, end = fetch.window
        near, wide = Span(start, end + MICROSECOND), Span(start, end + _BEYOND)
        # Floating-point samples under a station's name are processed, and not what it recorded.
        return {
            stream: self._archive.coverage(stream, near, counts_only=True).within(wide)
            for stream in self._archive.streams_of(station, near)
            if stream.matches_channel(fetch.channels)
        }

    def completed(self, station: str, fetch: Fetch) -> Fetch:
        """`fetch`, with what is held of its window filled in."""
        (start, end), held = fetch.window, self.held(station, fetch)
        receipts: dict[tuple[StreamId, int], SpanSet] = defaultdict(SpanSet)
        query = select(Receipt).where(
            Receipt.stream.in_(map(str, held)),
            Receipt.start < end + MICROSECOND,
            Receipt.end > start,
        )
        with Session(self._engine) as session:
            for row in session.scalars(query):
                stream = StreamId.parse(row.stream)
                # A receipt counts only while the samples are still on disk.
                receipts[stream, row.fold] |= held[stream].within((row.start, row.end))
        return replace(fetch, held=held, receipts=dict(receipts))

    def lacking_repeats(self, holding: Holding) -> list[SpanSet]:
        """Of each fold from 1 on, what the station holds and we have no receipt for."""
        if not holding.repeats:
            return []
        query = select(Receipt).filter_by(stream=str(holding.stream))
        with Session(self._engine) as session:
            rows = session.scalars(query).all()
        return [
            spans - SpanSet((row.start, row.end) for row in rows if row.fold == fold)
            for fold, spans in enumerate(holding.repeats, 1)
        ]

    def enter(self, chunk: Chunk) -> Added:
        """Archive a chunk. The receipt comes second, so a kill in between only repeats it."""
        added = self._archive.add(chunk.decode(), publish=True)
        if chunk.fold is not None:
            with Session(self._engine) as session, session.begin():
                for span in chunk.spans:
                    _extend_receipt(session, chunk, span)
        return added


def _extend_receipt(session: Session, chunk: Chunk, span: Span) -> None:
    slack = half_period(chunk.rate)
    mine = select(Receipt).filter_by(stream=str(chunk.stream), fold=chunk.fold)
    before = session.scalar(mine.where(Receipt.end.between(span.start - slack, span.start + slack)))
    if before:
        before.end = span.end
    else:
        session.add(
            Receipt(stream=str(chunk.stream), fold=chunk.fold, start=span.start, end=span.end)
        )
