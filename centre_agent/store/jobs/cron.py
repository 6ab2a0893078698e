"""Cron times that are kept once, through restarts and among hosts."""

from datetime import tzinfo
from itertools import takewhile

from cronsim import CronSim
from sqlalchemy.orm import Session

from centre_agent.earth.zones import local
from centre_agent.store import jobs
from protocol.times import DAY, from_datetime

_FARTHEST_BACK = 30 * DAY


def times_passed(session: Session, name: str, cron: str, place: tzinfo, now: int) -> list[int]:
    """Since this was last asked, and at first none. Ask in the transaction that acts on them."""
    last = jobs.recall(session, name)
    if last is None or last > now + DAY:  # or the clock was wrong
        jobs.remember(session, name, now)
        return []
    times = map(from_datetime, CronSim(cron, local(max(last, now - _FARTHEST_BACK), place)))
    passed = list(takewhile(lambda time: time <= now, times))
    if passed:
        jobs.remember(session, name, passed[-1])
    return passed
