"""Each event's latest moment tensor, and the job that finds it."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.config.detect import TensorSettings
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store import jobs
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.schema import MomentTensor
from protocol.times import SECOND

TENSOR = "tensor"
_PASSED = 300 * SECOND  # after the origin, when the waves have crossed a regional network
_PAUSE = 20 * SECOND  # for the next station's call to end too


def qualifies(settings: TensorSettings, h: Hypocentre) -> bool:
    is_large = h.magnitude is not None and h.magnitude >= settings.min_magnitude
    return is_large and h.is_placed and not h.withdrawn


def post(session: Session, settings: TensorSettings, quake: EventSummary, now: int) -> None:
    """Again, if it has been done: the event has changed, or more of it has come."""
    if qualifies(settings, quake.hypocentre):
        due = max(quake.hypocentre.time + _PASSED, now + _PAUSE)
        jobs.repost(session, TENSOR, str(quake.id), now, due=due, event_id=quake.id)


def save(session: Session, event: int, record: dict[str, Any]) -> None:
    session.merge(MomentTensor(event_id=event, mw=record["mw"], record=record))


def of(session: Session, event: int) -> dict[str, Any] | None:
    """As `mt --json` prints it."""
    row = session.get(MomentTensor, event)
    return row.record if row else None


def magnitudes(session: Session) -> dict[int, float]:
    return dict(session.execute(select(MomentTensor.event_id, MomentTensor.mw)).all())
