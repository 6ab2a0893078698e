"""Finds the gaps in the archive that a station could still fill."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup import queue
from centre_agent.dialup.queue import SPARE_TIME, Want
from centre_agent.dialup.turns import WINDOW
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.schema import Job, Turn
from protocol.messages import Holding
from protocol.spans import Span, SpanSet
from protocol.times import DAY, SECOND

_REASON = "repair"


def queue_repairs(home: Home) -> None:
    now, settings = home.clock(), home.settings.repair
    recent = Span(now - round(settings.days * DAY), now)
    with Session(home.engine) as session:
        surveys = queue.surveys(session, list(session.scalars(select(Turn.station))))
    for station, survey in surveys.items():
        gaps = SpanSet(
            gap
            for holding in survey.streams
            if holding.stream.matches_channel(settings.channels)
            for gap in _gaps(home, holding, recent)
        )
        if not gaps:
            continue
        # Once asked for, a stretch is not asked for again: the station may well lack it too.
        asked = select(Job.start, Job.end).filter_by(
            station=station, kind=WINDOW, channels=settings.channels
        )
        asked = asked.where(Job.state.in_(jobs.OPEN) | Job.key.endswith(f" {_REASON}"))
        with jobs.writing(home.engine) as session:
            gaps -= SpanSet((start, end) for start, end in session.execute(asked))
            wants = [Want(station, gap, _REASON, settings.channels, SPARE_TIME) for gap in gaps]
            queue.add(home, session, wants)


def _gaps(home: Home, holding: Holding, recent: Span) -> list[Span]:
    """Only between archived samples: before and after those, nobody has asked for the stream."""
    held = home.archive.coverage(holding.stream, recent, counts_only=True).within(recent)
    missing = held.gaps(held.extent) & holding.spans if held else SpanSet()
    return [gap for gap in missing if 2 * gap.length * holding.rate > SECOND]
