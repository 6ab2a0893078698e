"""Each event's latest moment tensor, and the job that finds it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.config.detect import TensorSettings
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store import jobs
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.schema.catalogue import MomentTensor, TensorRow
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


def of(session: Session, event: int) -> dict[str, Any] | None:
    """As `mt --json` prints it."""
    row = session.get(MomentTensor, event)
    return row.record if row else None


def author(session: Session, event: int) -> str:
    """Of the latest tensor."""
    latest = select(TensorRow.author).filter_by(event_id=event).order_by(TensorRow.id.desc())
    return session.scalar(latest.limit(1)) or ""


def is_in_folder(folder: Path, record: dict[str, Any] | None) -> bool:
    """Whether the sheets in an event's folder were drawn for this tensor, and not an undone one."""
    with suppress(OSError, ValueError):
        return bool(json.loads((folder / "tensor.json").read_bytes()) == record)
    return False


def magnitudes(session: Session) -> dict[int, float]:
    return dict(session.execute(select(MomentTensor.event_id, MomentTensor.mw)).all())
