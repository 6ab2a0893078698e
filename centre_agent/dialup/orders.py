"""Requests for a station that cannot be called. `run` puts them to it when it is on the line."""

import threading
import time
from collections.abc import Iterator
from functools import partial

from sqlalchemy import Engine, delete, select, update
from sqlalchemy.orm import Session

from centre_agent.dialup.collector import Errand
from centre_agent.store.schema import Order
from protocol import messages
from protocol.errors import RefusedError
from protocol.messages import Answer, Body, Message, Request
from protocol.times import SECOND


class Orders:
    def __init__(self, engine: Engine, station: str) -> None:
        self._engine, self._station = engine, station
        self._taken: set[tuple[int, int]] = set()

    def see_through(self, errands: list[Errand], seconds: float, stop: threading.Event) -> None:
        """Leave orders and wait for their answers. Those that get none in time are withdrawn."""
        expires = time.time_ns() + round(seconds * SECOND)
        with Session(self._engine) as session, session.begin():
            session.execute(delete(Order).where(Order.expires < time.time_ns() - 60 * SECOND))
            rows = [
                Order(station=self._station, expires=expires, request=_dump(e.request))
                for e in errands
            ]
            session.add_all(rows)
            session.flush()
            waiting = {row.id: errand for row, errand in zip(rows, errands, strict=True)}
        mine = Order.id.in_(list(waiting))
        try:
            while not all(errand.answer for errand in errands):
                if stop.wait(0.25):
                    raise RefusedError("interrupted")
                if time.time_ns() > expires:
                    raise RefusedError(
                        f"the station did not call in and answer within {seconds:g} s; "
                        "see that run is running, or raise --patience"
                    )
                with Session(self._engine) as session:
                    for row in session.scalars(select(Order).where(mine)):
                        if row.answer and isinstance(answer := self._load(row.answer), Answer):
                            waiting[row.id].answer, waiting[row.id].received = answer, row.samples
        finally:
            with Session(self._engine) as session, session.begin():
                session.execute(delete(Order).where(mine))

    def take(self) -> Iterator[Errand]:
        """The open orders that this object has not given out before."""
        query = select(Order).filter_by(station=self._station, answer=None)
        with Session(self._engine) as session:
            rows = session.scalars(
                query.where(Order.expires > time.time_ns()).order_by(Order.id)
            ).all()
        for row in rows:
            key = row.id, row.expires  # SQLite uses an id again
            if key not in self._taken and isinstance(request := self._load(row.request), Request):
                self._taken.add(key)
                yield Errand(request, then=partial(self._answer, *key))

    def _answer(self, order: int, expires: int, errand: Errand) -> None:
        assert errand.answer
        values = {"answer": _dump(errand.answer), "samples": errand.received}
        with Session(self._engine) as session, session.begin():
            session.execute(update(Order).filter_by(id=order, expires=expires).values(values))

    def _load(self, data: bytes) -> Body:
        return messages.decode(data, self._station).body


def _dump(body: Body) -> bytes:
    return messages.encode(Message(0, body))
