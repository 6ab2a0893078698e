"""How a new epoch goes among those that are known, of a site or of a channel alike."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from centre_agent.store.schema.inventory import Epoch, SiteEpochRow
from protocol.spans import Span, SpanSet
from protocol.times import LIMIT, MINUTE, SECOND, format_time

_Row = TypeVar("_Row", Epoch, SiteEpochRow)

SEAM = MINUTE  # SEED ends an epoch at 23:59 or 23:59:59, and begins the next at midnight


def span_of(row: Epoch | SiteEpochRow) -> Span:
    return Span(row.start, row.end)


def same_epoch(held: Iterable[_Row], start: int) -> _Row | None:
    """An epoch is known by its start, which text formats cut to the second."""
    return next((row for row in held if abs(row.start - start) < SECOND), None)


def in_force(held: Iterable[_Row], time: int) -> _Row | None:
    holding = (row for row in held if row.start <= time < row.end)
    return max(holding, key=lambda row: row.start, default=None)


def close_superseded(rows: Sequence[_Row]) -> None:
    """End each open epoch where later ones take over for good."""
    for row in [row for row in rows if row.end == LIMIT]:
        later = SpanSet(span_of(other) for other in rows if other.start > row.start).bridged(SEAM)
        if lasting := later.overlapping((LIMIT - 1, LIMIT)):
            row.end = lasting[0].start


def overruled(name: str, given: Sequence[_Row], held: Sequence[_Row]) -> list[str]:
    """Say where a known epoch that starts later holds in place of a given one."""
    return [
        f"{name}: the known epoch {dated(span_of(old))} holds where it overlaps the one "
        f"{dated(span_of(new))}; --replace drops what was known"
        for new in given
        for old in held
        if new.start < old.start < new.end
    ]


def dated(span: Span) -> str:
    """As in "the epoch from 2010-01-01 on"."""
    start, end = map(brief_time, span)
    if span.start > -LIMIT:
        return f"from {start} to {end}" if span.end < LIMIT else f"from {start} on"
    return f"until {end}" if span.end < LIMIT else "without dates"


def brief_time(time: int) -> str:
    return format_time(time).removesuffix("T00:00:00Z")
