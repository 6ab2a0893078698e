"""The processes that hold work, and taking it back from those that have died."""

import logging
import os
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from sqlalchemy import Engine, delete, select, update
from sqlalchemy.orm import Session

from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.schema import Call, Job, StationQueue, Worker
from protocol.errors import SeisdialError
from protocol.host.files import is_held, locked, make_folder
from protocol.times import SECOND

log = logging.getLogger(__name__)

UNDER_WAY = "under way"  # a call's outcome, until it has one
BEAT_SECONDS = 5.0
DEAD_SECONDS = 60.0


class Heartbeat:
    """This process, as the others see it.

    One that shares our home is known to be dead by its lock file. Any other is when its beat has
    stood still for a minute of our own time, so the hosts' clocks need not agree.
    """

    def __init__(self, engine: Engine, folder: Path, clock: Callable[[], int]) -> None:
        self._engine, self._folder, self._clock = engine, folder, clock
        self.name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(2)}"
        self.troubles: Callable[[], dict[str, str]] = dict
        self.counts: Callable[[], dict[str, dict[str, int]]] = dict
        self.on_lapse: Callable[[], None] = lambda: None  # our work may have gone to another
        self._serves = False
        self._joined = False
        self._beats: dict[str, tuple[int, float]] = {}  # each one's last, and when we first saw it
        self._beat_at = 0.0
        self._since: dict[str, int] = {}
        self._debts: deque[Callable[[], None]] = deque()

    @contextmanager
    def kept(self, *, serves: bool = False) -> Iterator[None]:
        """Be present throughout. Only `run` `serves`."""

        def keep_beating() -> None:
            while not stopped.wait(BEAT_SECONDS):
                self.try_to_beat(time.monotonic())

        stopped, path = threading.Event(), self._folder / self.name
        thread = threading.Thread(target=keep_beating, daemon=True)
        make_folder(self._folder)
        with locked(path):
            self.join(time.monotonic(), serves=serves)
            thread.start()
            try:
                yield
            finally:
                stopped.set()
                thread.join()
                # If this fails, the next to come does it.
                with suppress(OSError, SeisdialError), jobs.writing(self._engine) as session:
                    self._bury(session, self.name)
                self._joined = False

    def join(self, now: float, *, serves: bool) -> None:
        self._serves = serves
        self.beat(now)

    def owe(self, write: Callable[[], None]) -> None:
        """Make a write that ends some work. If it fails, it is also tried with each beat."""
        try:
            write()
        except (OSError, SeisdialError):
            self._debts.append(write)
            raise

    def try_to_beat(self, now: float) -> None:
        try:
            self.beat(now)
        except (OSError, SeisdialError):
            if now - self._beat_at > DEAD_SECONDS / 2:
                self.on_lapse()

    def beat(self, now: float) -> None:
        """`now` is monotonic seconds."""
        if now - self._beat_at > DEAD_SECONDS / 2:
            self._beats = {}  # what kept us from the database may have kept the others too
        with jobs.writing(self._engine) as session:
            known = {row.name: row for row in session.scalars(select(Worker))}
            me = known.pop(self.name, None)
            if me is None:
                if self._joined:
                    log.warning("this process was taken for dead, and its work has gone to others")
                    self.on_lapse()
                session.add(me := Worker(name=self.name, serves=self._serves))
            me.seen, me.troubles, me.counts = self._clock(), self._dated_troubles(), self.counts()
            self._bury_the_dead(session, known.values(), now)
        self._joined, self._beat_at = True, now
        while self._debts:
            self._debts[0]()
            self._debts.popleft()

    def servers(self) -> list[Worker]:
        """Every `run` that seems to be alive."""
        recent = Worker.seen > self._clock() - round(DEAD_SECONDS * SECOND)
        with Session(self._engine) as session:
            rows = session.scalars(select(Worker).where(Worker.serves, recent))
            return [row for row in rows if not self._has_left(row.name)]

    def bury_all(self) -> None:
        """For a restored database, whose workers never worked on it."""
        with jobs.writing(self._engine) as session:
            for name in session.scalars(select(Worker.name)).all():
                self._bury(session, name)

    def _bury_the_dead(self, session: Session, others: Iterable[Worker], now: float) -> None:
        before, self._beats = self._beats, {}
        for row in others:
            beat, since = before.get(row.name, (None, now))
            self._beats[row.name] = row.seen, since if beat == row.seen else now
        for name, (_, since) in self._beats.items():
            if now - since > DEAD_SECONDS or self._has_left(name):
                log.info("taking over the work of %s, which has stopped", name)
                self._bury(session, name)

    def _has_left(self, name: str) -> bool:
        path = self._folder / name
        return path.exists() and not is_held(partial(locked, path, wait=False))

    def _dated_troubles(self) -> dict[str, tuple[str, int]]:
        troubles = self.troubles()
        self._since = {key: self._since.get(key, self._clock()) for key in troubles}
        return {key: (text, self._since[key]) for key, text in troubles.items()}

    def _bury(self, session: Session, name: str) -> None:
        seen = session.scalar(select(Worker.seen).filter_by(name=name)) or 0
        jobs.change(
            session, (Job.worker == name) & (Job.state == State.RUNNING), state=State.WAITING
        )
        # What is left, and is for a station, are the orders that it was waiting on.
        session.execute(delete(Job).where(Job.worker == name, Job.station.is_not(None)))
        jobs.change(session, Job.worker == name, worker=None)
        session.execute(update(StationQueue).filter_by(worker=name).values(worker=None))
        for call in session.scalars(select(Call).filter_by(worker=name)):
            call.outcome, call.worker = "the centre stopped during the call", None
            call.seconds = max((seen - (call.connected or seen)) / SECOND, call.seconds)
        session.execute(delete(Worker).filter_by(name=name))
        (self._folder / name).unlink(missing_ok=True)
