"""Calling hours and minute budgets."""

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.config.calling import Limit, minutes_of
from centre_agent.earth.zones import day_of, local, month_of
from centre_agent.home import Home
from centre_agent.store.schema import Call
from protocol.spans import Span, SpanSet
from protocol.streams import station_matches
from protocol.times import DAY, SECOND, from_datetime

LEAST_CALL = 5.0  # seconds; less is not worth dialling for


class Allowance(NamedTuple):
    seconds: float  # that a call may last from now
    reason: str = ""  # why no longer
    renewed: int = 0  # when there is more


def allowance(home: Home, station: str) -> Allowance:
    found = [Allowance(math.inf)]
    for limit in home.settings.limit:
        if station_matches(station, limit.stations):
            found += _budgets(home, limit, station)
            if limit.hours:
                found.append(_hours(limit.hours, home.clock(), home.settings.zone))
    spent = [each for each in found if each.seconds < LEAST_CALL]
    return max(spent, key=lambda each: each.renewed) if spent else min(found)


def _hours(hours: list[str], now: int, place: tzinfo) -> Allowance:
    today, open_hours = datetime.combine(local(now, place).date(), time(), place), SpanSet()
    for first, last in map(minutes_of, hours):
        for day in range(-1, 4):
            edges = (timedelta(day, 60 * first), timedelta(day + (last <= first), 60 * last))
            open_hours.add(Span(*(from_datetime(today + edge) for edge in edges)))
    present, *later = open_hours.overlapping((now, now + 4 * DAY))
    reason = f"it is called only at {', '.join(hours)}"
    if present.start > now:
        return Allowance(0, reason, present.start)
    return Allowance((present.end - now) / SECOND, reason, later[0].start if later else now)


def _budgets(home: Home, limit: Limit, station: str) -> Iterator[Allowance]:
    now, place = home.clock(), home.settings.zone
    for minutes, name, period in (
        (limit.minutes_per_day, "day", day_of(now, place)),
        (limit.minutes_per_month, "month", month_of(now, place)),
    ):
        if minutes is None:
            continue
        ours = select(Call.station).where(Call.started >= period.start, ~Call.incoming)
        if not limit.together:
            ours = ours.where(Call.station == station)
        with Session(home.engine) as session:
            past = ours.add_columns(func.sum(Call.seconds)).where(Call.worker.is_(None))
            ended = session.execute(past.group_by(Call.station)).all()
            present = ours.add_columns(Call.connected).where(Call.worker.is_not(None))
            up = session.execute(present).all()
        running = [
            (now - (began or now)) / SECOND for s, began in up if station_matches(s, limit.stations)
        ]
        used = sum(running) + sum(t for s, t in ended if station_matches(s, limit.stations))
        reason = f"the {name}'s budget of {minutes:g} minutes is spent"
        # The calls that are up spend what is left together.
        yield Allowance((60 * minutes - used) / max(len(running), 1), reason, period.end)
