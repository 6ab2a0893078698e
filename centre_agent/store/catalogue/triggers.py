"""The network's triggers: our own, those of a pmon list, and those of other centres."""

from typing import Any

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from centre_agent.config.detect import TriggerSettings
from centre_agent.formats.pmon import Trigger
from centre_agent.store.schema import TriggerRow
from protocol.spans import Span
from protocol.times import DAY, SECOND, format_time

OURS, PMON = "", "pmon"  # sources; another centre's is its URL
_SETTLING = 5 * SECOND  # at the start of a window, before the picker knows its noise


def window_of(trigger: Trigger, settings: TriggerSettings) -> Span:
    return Span(
        trigger.on - round(settings.pre * SECOND), trigger.off + round(settings.post * SECOND)
    )


def trigger_of(row: TriggerRow) -> Trigger:
    return Trigger(row.on, row.off, tuple(row.zones), tuple(row.stations))


def as_record(row: TriggerRow) -> dict[str, Any]:
    times = {edge: format_time(getattr(row, edge)) for edge in ("on", "off", "start", "end")}
    lists = {"zones": row.zones, "stations": row.stations}
    return {"id": row.id, **times, **lists, "source": row.source or "here"}


def record(session: Session, trigger: Trigger, window: Span, source: str) -> TriggerRow | None:
    """None if it is known. It takes the place of those from its source that it overlaps."""
    overlaps = overlapping(Span(trigger.on, trigger.off + 1)) & (TriggerRow.source == source)
    overlaps &= (TriggerRow.on == trigger.on) | (
        (TriggerRow.on < trigger.off) & (TriggerRow.off > trigger.on)
    )
    for row in session.scalars(select(TriggerRow).where(overlaps)):
        if (trigger_of(row), (row.start, row.end)) == (trigger, window):
            return None
    session.execute(delete(TriggerRow).where(overlaps))
    row = TriggerRow(
        source=source,
        on=trigger.on,
        off=trigger.off,
        start=window.start,
        end=window.end,
        zones=list(trigger.zones),
        stations=list(trigger.stations),
    )
    session.add(row)
    session.flush()
    return row


def overlapping(span: Span) -> ColumnElement[bool]:
    """Those whose windows do. None is taken to last over a day, so that the index serves."""
    return TriggerRow.start.between(span.start - DAY, span.end - 1) & (TriggerRow.end > span.start)


def during(session: Session, span: Span) -> list[TriggerRow]:
    query = select(TriggerRow).where(overlapping(span)).order_by(TriggerRow.on, TriggerRow.id)
    return list(session.scalars(query))


def holding(session: Session, time: int | None) -> list[Span]:
    """The windows that a time lies in."""
    rows = during(session, Span(time, time + 1)) if time else []
    return [Span(row.start, row.end) for row in rows]


def share(session: Session, row: TriggerRow) -> Span:
    """Windows overlap, so each answers only for the earthquakes whose first P lies in this."""
    earlier = (r.off for r in during(session, Span(row.start, row.on)) if r.source == OURS)
    start = max([row.start + _SETTLING, *(off for off in earlier if off <= row.on)])
    return Span(min(start, row.on), row.off)
