"""Finds the gaps in the archive that a station could still fill."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup import queue
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.pulls import PULL
from centre_agent.dialup.queue import SPARE_TIME, Want, window_of
from centre_agent.dialup.turns import WINDOW
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.schema import Job, StationQueue
from protocol.messages import Holding
from protocol.spans import Span, SpanSet
from protocol.times import DAY, SECOND

_REPAIR = "repair"


def queue_repairs(home: Home) -> None:
    now, settings = home.clock(), home.settings.repair
    recent = Span(now - round(settings.days * DAY), now)
    with Session(home.engine) as session:
        surveys = queue.surveys(session, list(session.scalars(select(StationQueue.station))))
    home.archiver.drain()  # what waits in the live log is no gap
    for station, survey in surveys.items():
        if not (named := survey.named(settings.channels)):
            continue
        with Session(home.engine) as session:
            mine = select(Job).filter_by(station=station, kind=WINDOW).where(Job.end > recent.start)
            is_routine = Job.key.endswith(f" {PULL}") | Job.key.contains(f" {_REPAIR}")
            earlier = session.scalars(mine.where(is_routine | Job.state.in_(jobs.OPEN))).all()
        streams: dict[tuple[Span, str], list[str]] = defaultdict(list)
        for holding in named:
            its = [job for job in earlier if holding.stream.matches_channel(job.channels)]
            for gap in _gaps(home, holding, recent, its):
                streams[gap].append(holding.stream.local_name)
        wants = [
            Want(station, gap, reason, ",".join(names), SPARE_TIME)
            for (gap, reason), names in streams.items()
        ]
        if wants:
            with jobs.writing(home.engine) as session:
                queue.add(home, session, wants)


def _gaps(
    home: Home, holding: Holding, recent: Span, earlier: list[Job]
) -> Iterator[tuple[Span, str]]:
    """Between archived samples, or within pulls: elsewhere nobody has asked for the stream.

    A pull misses what the station records after it: the end of a slow stream, or times that
    come again when its clock steps back.
    """
    held = home.archive.coverage(holding.stream, recent, counts_only=True).within(recent)
    wanted = _windows(job for job in _for(PULL, earlier) if job.state != State.CANCELLED)
    wanted = (wanted | SpanSet([held.extent] if held else [])).within(recent)
    in_hand = _windows(job for job in earlier if job.state in jobs.OPEN)
    repeats = Ledger.of(home).lacking_repeats(holding)
    for fold, lacking in enumerate([holding.spans - held, *repeats]):
        reason = f"{_REPAIR} of pass {fold + 1}" if fold else _REPAIR
        # Once asked for, a stretch is not asked for again: the station may well lack it too.
        for gap in (lacking & wanted) - in_hand - _windows(_for(reason, earlier)):
            if 2 * gap.length * holding.rate > SECOND:
                yield gap, reason


def _for(reason: str, earlier: list[Job]) -> Iterator[Job]:
    return (job for job in earlier if job.detail.get("reason") == reason)


def _windows(some: Iterable[Job]) -> SpanSet:
    return SpanSet(map(window_of, some))
