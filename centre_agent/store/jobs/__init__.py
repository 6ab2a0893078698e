"""The job table: all slow work, kept until it is done, and done by one worker at a time."""

from contextlib import AbstractContextManager
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Engine, delete, select, update
from sqlalchemy.orm import Session

from centre_agent.store.locks import insert_new, transaction
from centre_agent.store.schema import Fact, Job
from protocol.text import printable
from protocol.times import DAY

KEPT = 30 * DAY  # after a job has ended


class State(StrEnum):
    WAITING = "waiting"  # for its time
    DUE = "due"  # for a line
    RUNNING = "running"
    DONE = "done"
    EMPTY = "empty"  # the station never recorded it
    EXPIRED = "expired"  # the station has overwritten it
    FAILED = "failed"  # given up
    CANCELLED = "cancelled"


OPEN = (State.WAITING, State.DUE, State.RUNNING)


def writing(engine: Engine) -> AbstractContextManager[Session]:
    """The transaction in which jobs, and whatever must not be saved without them, are changed."""
    return transaction(engine, "jobs")


def post(session: Session, kind: str, key: str, now: int, **columns: Any) -> bool:
    """Add a job, unless its key is known. Tells whether it is new."""
    values = {"kind": kind, "key": key, "state": State.WAITING, "created": now, "due": now}
    added = session.scalar(insert_new(session, Job).returning(Job.id), values | columns)
    return added is not None


def repost(session: Session, kind: str, key: str, now: int, **columns: Any) -> None:
    """Add a job, or have it done again; even if it is being done, since that may be too early."""
    if not post(session, kind, key, now, **columns):
        reopen(session, (Job.kind == kind) & (Job.key == key), now, **columns)


def reopen(session: Session, which: ColumnElement[bool], now: int, **columns: Any) -> list[int]:
    values = {"state": State.WAITING, "due": now, "tries": 0, "note": "", "ended": None}
    return change(session, which, **values | columns)


def close(
    session: Session, which: ColumnElement[bool], state: State, now: int, note: str = ""
) -> list[int]:
    """End those of the jobs that are open."""
    which &= Job.state.in_(OPEN)
    return change(session, which, state=state, ended=now, note=printable(note))


def change(session: Session, which: ColumnElement[bool], **values: Any) -> list[int]:
    """Returns the ids of the jobs."""
    statement = update(Job).where(which).values(values).returning(Job.id)
    return list(session.connection().scalars(statement))


def prune(engine: Engine, now: int) -> None:
    with writing(engine) as session:
        session.connection().execute(delete(Job).where(Job.ended < now - KEPT))


def recall(session: Session, name: str, default: Any = None) -> Any:
    """A small thing that must outlive a restart, such as how far a feed has been read."""
    value = session.scalar(select(Fact.value).filter_by(name=name))
    return default if value is None else value


def remember(session: Session, name: str, value: Any) -> None:
    session.merge(Fact(name=name, value=value))
