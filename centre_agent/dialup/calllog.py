"""A call's row in the log."""

import json
import time
from contextlib import suppress
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup.collector import Collector
from centre_agent.home import Home
from centre_agent.store.schema import Call
from protocol.errors import SeisdialError
from protocol.text import printable
from protocol.times import SECOND

UNDER_WAY = "under way"
_CLOCK_TOLERANCE = 1.0


class CallRecord:
    def __init__(self, home: Home, station: str, *, incoming: bool = False) -> None:
        self._home = home
        self._row = Call(
            station=station, started=time.time_ns(), incoming=incoming, bytes_received=0
        )
        self._collector: Collector | None = None

    def follow(self, collector: Collector) -> None:
        """Write the row whenever the health comes, so that a call which stays up shows too."""

        def update() -> None:
            seconds = (time.time_ns() - self._row.started) / SECOND
            self._write(UNDER_WAY, seconds, collector.samples)

        self._collector, collector.on_health = collector, update

    def close(self, failure: Exception | None, seconds: float, size: int, samples: int) -> None:
        self._row.bytes_received = size
        # After a failure, trouble here is the same full disk, and must not hide the cause.
        with suppress(*((OSError, SeisdialError) if failure else ())):
            self._write(str(failure or "done"), seconds, samples)
            self._home.archive.tidy()

    def _write(self, outcome: str, seconds: float, samples: int) -> None:
        row = self._row
        row.outcome, row.seconds, row.samples = outcome, seconds, samples
        if self._collector:
            row.clock_offset, row.clock_uncertainty = self._collector.clock_check or (None, None)
            row.health = as_json(self._collector.health)
        with Session(self._home.engine, expire_on_commit=False) as session, session.begin():
            session.add(row)


def last_call(home: Home, station: str) -> Call | None:
    """The latest that got through, which has the station's clock."""
    mine = select(Call).where(Call.station == station, Call.clock_offset.is_not(None))
    with Session(home.engine) as session:
        return session.scalar(mine.order_by(Call.id.desc()).limit(1))


def worries(call: Call | None) -> list[str]:
    """What a call has shown to be wrong at the station."""
    if call is None:
        return []
    troubles = call.health.get("troubles")
    found = [printable(str(trouble)) for trouble in troubles] if isinstance(troubles, list) else []
    offset = call.clock_offset or 0
    if abs(offset) > _CLOCK_TOLERANCE + (call.clock_uncertainty or 0):
        found.append(f"its clock is {abs(offset):.1f} s {'ahead' if offset > 0 else 'behind'}")
    return found


def as_json(report: dict[str, Any]) -> dict[str, Any]:
    """msgpack can say more than JSON can."""
    return dict(json.loads(json.dumps(report, default=repr, skipkeys=True), parse_constant=str))
