"""The news of earthquakes: an alert for each, and a list for each day."""

import textwrap
from typing import Any

from sqlalchemy import delete
from sqlalchemy.orm import Session

from centre_agent.config.mail import MailingList
from centre_agent.config.rules import Rule
from centre_agent.earth.zones import day_before, local
from centre_agent.formats.event_types import EARTHQUAKES
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.information import summary_line, write_information
from centre_agent.home import Home
from centre_agent.mail import outbox
from centre_agent.mail.beachball import beach_ball
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.jobs import State
from centre_agent.store.jobs.cron import times_passed
from centre_agent.store.schema import Job
from protocol.times import DAY

OUTDATED = "the event no longer meets the rules"
_WIDTH = 72
_OLDEST_LIST = 7 * DAY  # that is made up after an outage


def audience(home: Home, h: Hypocentre) -> list[MailingList]:
    if not h.is_placed:
        return []
    rules = ((each, each.rule or home.settings.announce) for each in outbox.lists(home, "alerts"))
    return [each for each, own in rules if any(rule.admits(h) for rule in own)]


def announce(home: Home, session: Session, quake: EventSummary) -> int:
    """To each list once, as soon as a revision meets its rules. Returns to how many."""
    key = f"alert {quake.name}"
    session.execute(delete(Job).filter_by(event_id=quake.id, state=State.CANCELLED, note=OUTDATED))
    return sum(
        outbox.post(home, session, each, key, {"topic": "alerts"}, quake.id)
        for each in audience(home, quake.hypocentre)
    )


def alert(home: Home, quake: EventSummary) -> dict[str, Any]:
    """Laid out as a bulletin, which another centre can import."""
    h, settings = quake.hypocentre, home.settings
    size = "" if h.magnitude is None else f"M{h.magnitude:.1f} "
    if h.may_be_large:
        size = f"M>{h.least_magnitude:.1f} (clipped) "
    parts = [
        "" if h.is_checked else textwrap.fill(settings.news.caveat, _WIDTH),
        write_information(h, settings.zone, settings.name),
        beach_ball(h.mechanism) if h.mechanism else "",
    ]
    return {
        # The region is from our own tables: nothing that a bulletin says reaches a header.
        "subject": f"## Earthquake Information ## {size}{h.region}{_kind(h)}",
        "text": "\n\n".join(part.strip("\n") for part in parts if part) + "\n",
        "event": catalogue.as_record(quake),
    }


def post_daily_lists(home: Home) -> None:
    """Yesterday's events: all the earthquakes, or those that a list's own rules admit."""
    settings = home.settings
    if not (readers := outbox.lists(home, "daily")):
        return
    with jobs.writing(home.engine) as session:
        now = home.clock()
        for time in times_passed(
            session, "daily list", settings.news.daily_cron, settings.zone, now
        ):
            if now - time > _OLDEST_LIST:
                continue
            day = day_before(time, settings.zone)
            date = f"{local(day.start, settings.zone):%Y-%m-%d}"
            found = [h for *_, h in catalogue.quakes(session, day) if h.is_placed]
            for each in readers:
                listed = [h for h in found if any(r.admits(h) for r in each.rule or [Rule()])]
                outbox.post(home, session, each, f"daily {date}", _daily(home, date, listed))


def _kind(h: Hypocentre) -> str:
    return "" if h.event_type in EARTHQUAKES else f" ({h.event_type})"


def _daily(home: Home, date: str, listed: list[Hypocentre]) -> dict[str, Any]:
    settings = home.settings
    title = f"Earthquakes of {date} ({settings.timezone}): {len(listed) or 'none'}"
    lines = [
        f"{summary_line(h, settings.zone)}  {h.region}{_kind(h)}{'' if h.is_checked else ' *'}"
        for h in listed
    ]
    if not all(h.is_checked for h in listed):
        lines += ["", textwrap.fill(f"* {settings.news.caveat}", _WIDTH)]
    return {"topic": "daily", "subject": title, "text": "\n".join([title, "", *lines, ""])}
