"""Requests that a command leaves for `run`, which has the station or the modems."""

import secrets
import threading
from base64 import b64decode, b64encode

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from centre_agent.dialup import turns
from centre_agent.dialup.collector import PendingRequest
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.schema import Job, StationQueue
from protocol import messages
from protocol.errors import RefusedError
from protocol.messages import Answer, Body, Message, Priority, Request
from protocol.times import SECOND


def see_through(
    home: Home, station: str, errands: list[PendingRequest], seconds: float, stop: threading.Event
) -> None:
    """Leave orders and wait for their answers. Those that get none in time are withdrawn."""
    now = home.clock()
    waiting = {secrets.token_hex(8): errand for errand in errands if not errand.answer}
    with jobs.writing(home.engine) as session:
        turns.enrol(session, station, now)
        turns.amend(session, StationQueue.station == station, not_before=0, note="")
        for key, errand in waiting.items():
            # As the orders' worker, this process takes them with it if it dies.
            columns = {"priority": Priority.URGENT, "worker": home.presence.name}
            detail = {"request": _dump(errand.request)}
            jobs.post(session, turns.ORDER, key, now, station=station, detail=detail, **columns)
    mine = (Job.kind == turns.ORDER) & Job.key.in_(waiting)
    try:
        while not all(errand.answer for errand in errands):
            if stop.wait(0.25):
                raise RefusedError("interrupted")
            with Session(home.engine) as session:
                for job in session.scalars(select(Job).where(mine, Job.ended.is_not(None))):
                    _deliver(job, waiting[job.key])
                hindrance = session.scalar(select(StationQueue.note).filter_by(station=station))
            if home.clock() > now + seconds * SECOND and not all(e.answer for e in errands):
                advice = hindrance or "see that run is running, or raise --patience"
                raise RefusedError(
                    f"the station did not call in or answer within {seconds:g} s; {advice}"
                )
    finally:
        with jobs.writing(home.engine) as session:
            session.execute(delete(Job).where(mine))


def request_of(job: Job) -> Request:
    request = _load(job, "request")
    assert isinstance(request, Request)
    return request


def answer(home: Home, job: Job, errand: PendingRequest) -> None:
    assert errand.answer
    detail = {"answer": _dump(errand.answer), "samples": errand.received}
    with jobs.writing(home.engine) as session:
        jobs.change(session, Job.id == job.id, state=State.DONE, ended=home.clock(), detail=detail)


def _deliver(job: Job, errand: PendingRequest) -> None:
    if job.state != State.DONE:
        raise RefusedError(job.note or "the request was cancelled")
    if isinstance(found := _load(job, "answer"), Answer):
        errand.answer, errand.received = found, job.detail["samples"]


def _dump(body: Body) -> str:
    return b64encode(messages.encode(Message(0, body))).decode()


def _load(job: Job, name: str) -> Body:
    return messages.decode(b64decode(job.detail[name]), job.station or "").body
