"""A call's row in the log."""

import json
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup.collector import Collector
from centre_agent.dialup.directory import Directory
from centre_agent.home import Home
from centre_agent.store.jobs.workers import UNDER_WAY
from centre_agent.store.schema import Call
from protocol.errors import SeisdialError, describe_error
from protocol.text import printable
from protocol.times import SECOND

DONE = "done"


class CallRecord:
    def __init__(self, home: Home, station: str, port: str, *, incoming: bool = False) -> None:
        self._home = home
        self._row = Call(
            station=station, port=port, started=home.clock(), incoming=incoming, bytes_received=0
        )
        self._row.connected = self._row.started if incoming else None
        self._collector: Collector | None = None

    def open(self) -> None:
        now = self._home.clock()
        seconds = (now - (self._row.connected or now)) / SECOND
        self._row.worker = self._home.presence.name
        self._write(UNDER_WAY, seconds, self._collector.samples if self._collector else 0)

    def connect(self) -> None:
        """From here on the call costs money, which the other hosts must know of a shared budget."""
        self._row.connected = self._home.clock()
        if self._home.settings.limit:
            with suppress(OSError, SeisdialError):
                self.open()

    def follow(self, collector: Collector) -> None:
        """Write the row whenever the health comes, so that a call which stays up shows too."""
        self._collector, collector.on_health = collector, self.open

    def close(self, failure: Exception | None, seconds: float, size: int, samples: int) -> None:
        self._row.bytes_received, self._row.worker = size, None
        outcome = printable(describe_error(failure)) if failure else DONE
        write = partial(self._write, outcome, seconds, samples)
        try:
            self._home.presence.owe(write)
            if not self._is_live():  # whose files are put in order when their day is over
                self._home.archive.tidy(f"{self._row.station}.*")
        except (OSError, SeisdialError):
            if not failure:  # else this is the same full disk, and must not hide the cause
                raise

    def _is_live(self) -> bool:
        has_streamed = self._collector is not None and self._collector.live
        return has_streamed or self._row.station in Directory(self._home).live()

    def _write(self, outcome: str, seconds: float, samples: int) -> None:
        row = self._row
        row.outcome, row.seconds, row.samples = outcome, seconds, samples
        if self._collector:
            row.clock_offset, row.clock_uncertainty = self._collector.clock_check or (None, None)
            row.health = as_json(self._collector.health)
        with Session(self._home.engine, expire_on_commit=False) as session, session.begin():
            saved = session.merge(row)
        row.id = saved.id


def last_call(home: Home, station: str) -> Call | None:
    """The latest that got through, which has the station's clock."""
    mine = select(Call).where(Call.station == station, Call.clock_offset.is_not(None))
    with Session(home.engine) as session:
        return session.scalar(mine.order_by(Call.started.desc(), Call.id.desc()).limit(1))


def worries(call: Call | None, clock_tolerance: float = 1.0) -> list[str]:
    """What a call has shown to be wrong at the station."""
    if call is None:
        return []
    troubles = call.health.get("troubles")
    found = [printable(str(trouble)) for trouble in troubles] if isinstance(troubles, list) else []
    offset = call.clock_offset or 0
    if abs(offset) > clock_tolerance + (call.clock_uncertainty or 0):
        found.append(f"its clock is {abs(offset):.1f} s {'ahead' if offset > 0 else 'behind'}")
    return found


def as_json(report: dict[str, Any]) -> dict[str, Any]:
    """msgpack can say more than JSON can."""
    return dict(json.loads(json.dumps(report, default=repr, skipkeys=True), parse_constant=str))
