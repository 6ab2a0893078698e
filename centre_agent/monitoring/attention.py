"""What needs an operator's attention: for `status`, and as alarms by mail."""

import shutil
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.dialup.calllog import last_call, worries
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.listing import last_heard
from centre_agent.dialup.queue import STALE
from centre_agent.dialup.turns import WINDOW
from centre_agent.home import Home
from centre_agent.mail import outbox
from centre_agent.store import jobs
from centre_agent.store.aside import REASON
from centre_agent.store.jobs import OPEN, State
from centre_agent.store.schema import Job, StationNotice, StationQueue
from protocol.text import counted
from protocol.times import DAY, HOUR, SECOND, format_time, whole_second

_LASTING = 300 * SECOND  # a shorter trouble wakes nobody
_LEAST_DISK = 1e9  # bytes


class Concern(NamedTuple):
    key: str  # the same for as long as it lasts
    text: str
    is_alarm: bool = True


def concerns(home: Home) -> list[Concern]:
    with Session(home.engine) as session:
        return [
            *_of_the_centre(home),
            *_of_windows(home, session),
            *_of_stations(home, session),
            *_of_chores(home, session),
        ]


def raise_alarms(home: Home) -> None:
    """In one mail. A concern that lasts, or comes and goes, is repeated only now and then."""
    if not (operators := outbox.lists(home, "alarms")):
        return
    found, now = [concern for concern in concerns(home) if concern.is_alarm], home.clock()
    repeat = home.settings.alarms.repeat_hours * HOUR
    with jobs.writing(home.engine) as session:
        raised = {k: t for k, t in jobs.recall(session, "alarms", {}).items() if now - t < repeat}
        if not (news := [concern for concern in found if concern.key not in raised]):
            return
        jobs.remember(session, "alarms", raised | {concern.key: now for concern in news})
        content = {
            "topic": "alarms",
            "subject": f"{home.settings.name}: {counted(len(news), 'alarm')}",
            "text": "".join(f"{concern.text}\n" for concern in news),
        }
        for each in operators:
            outbox.post(home, session, each, f"alarms {format_time(now)}", content)


def at_risk_before(home: Home) -> int:
    """A window that its station overwrites before then is about to be lost."""
    return home.clock() + round(home.settings.alarms.overwrite_hours * HOUR)


def _when(time: int) -> str:
    return format_time(whole_second(time))


def _of_the_centre(home: Home) -> Iterator[Concern]:
    servers = home.presence.servers()
    if not servers:
        yield Concern("run", "run is not running, so nothing is called or sent", False)
    for server in servers:
        host = server.name.partition(":")[0]
        for key, (text, since) in server.troubles.items():
            where = f" on {host}" if len(servers) > 1 else ""
            is_lasting = home.clock() - since > _LASTING
            yield Concern(f"{host} {key}", f"{text} (since {_when(since)}{where})", is_lasting)
    if (free := shutil.disk_usage(home.archive.root).free) < _LEAST_DISK:
        yield Concern("disk", f"only {free / 1e6:.0f} MB are free for the archive")
    if paths := home.archive.unwritten():
        text = f"live data for {counted(len(paths), 'day file')} is not in the archive"
        yield Concern("unwritten", f"{text}; see {paths[0]}")
    if count := len(list(home.rejected.glob(f"*{REASON}"))):
        yield Concern(
            "rejected", f"{counted(count, 'bulletin')} could not be taken; see {home.rejected}"
        )


def _of_windows(home: Home, session: Session) -> Iterator[Concern]:
    now, soon = home.clock(), at_risk_before(home)
    counts = select(Job.station, func.count(), func.min(Job.deadline)).filter_by(kind=WINDOW)
    counts = counts.group_by(Job.station).order_by(Job.station)
    # A small ring puts every window at risk, which matters only once one is held up.
    is_late = (Job.tries > 0) | (Job.due < now - _LASTING)
    wanted = Job.state.in_((*OPEN, State.FAILED)) & is_late & (Job.deadline < soon)
    for station, count, deadline in session.execute(counts.where(wanted)):
        text = f"{counted(count, 'window')} about to be overwritten, from {_when(deadline)}"
        yield Concern(f"{station} overwrite", f"{station}: {text}")
    for station, count, _ in session.execute(counts.filter_by(state=State.FAILED)):
        text = f"gave up on {counted(count, 'window')}; see queue --state failed"
        yield Concern(f"{station} failed", f"{station}: {text}")
    lost = (Job.state == State.EXPIRED) & (Job.ended > now - DAY) & (Job.priority > STALE)
    for station, count, _ in session.execute(counts.where(lost)):
        yield Concern(
            f"{station} lost", f"{station}: {counted(count, 'window')} overwritten unfetched"
        )
    held_up = select(StationQueue).where(
        StationQueue.rank.is_not(None), StationQueue.note != "", StationQueue.worker.is_(None)
    )
    for turn in session.scalars(held_up.order_by(StationQueue.station)):
        until = f"; next try {_when(turn.not_before)}" if turn.not_before > now else ""
        yield Concern(f"{turn.station} waits", f"{turn.station}: {turn.note}{until}", False)


def _of_stations(home: Home, session: Session) -> Iterator[Concern]:
    now, settings, entries = home.clock(), home.settings, Directory(home).entries()
    added = {turn.station: turn.added for turn in session.scalars(select(StationQueue))}
    sites = home.inventory.sites(entry.station for entry in entries)
    has_modems = any(modem.dial for modem in settings.modem) or len(home.presence.servers()) > 1
    for entry in entries:
        station = entry.station
        heard = last_heard(session, station)
        last = heard or added.get(station, now)
        if now - last > settings.alarms.silent_hours * HOUR:
            since = _when(last) if heard else f"it was added, {_when(last)}"
            yield Concern(f"{station} silent", f"{station}: silent since {since}")
        for worry in worries(last_call(home, station), settings.alarms.clock_seconds):
            kind = "".join(filter(str.isalpha, worry))  # its numbers may change while it lasts
            yield Concern(f"{station} {kind}", f"{station}: {worry}")
        if sites[station] is None and settings.fetch:
            text = "has no coordinates, so rules by distance pass it over"
            yield Concern(f"{station} site", f"{station}: {text}", False)
        if entry.number and not (entry.port or has_modems):
            yield Concern(f"{station} modem", f"{station}: there is no [[modem]] to call it with")
    recent = StationNotice.received > now - min(DAY, round(settings.alarms.repeat_hours * HOUR))
    for notice in session.scalars(
        select(StationNotice).where(recent, StationNotice.start.is_(None))
    ):
        text = f"{notice.station} reported at {_when(notice.time)}: {notice.text}"
        yield Concern(f"{notice.station} notice {notice.time}", text)


def _of_chores(home: Home, session: Session) -> Iterator[Concern]:
    counts = select(Job.kind, func.count(), func.max(Job.note), func.min(Job.created))
    counts = counts.where(Job.station.is_(None)).group_by(Job.kind)
    for kind, count, note, since in session.execute(
        counts.where(Job.state.in_(OPEN), Job.tries > 0)
    ):
        text = f"{counted(count, f'{kind} job')} held up: {note}"
        yield Concern(f"{kind} held up", text, home.clock() - since > _LASTING)
    for kind, count, note, _ in session.execute(counts.where(Job.state == State.FAILED)):
        text = f"gave up on {counted(count, f'{kind} job')}: {note}; see queue --kind {kind}"
        yield Concern(f"{kind} failed", text)
    lately = (Job.kind == outbox.MAIL) & (Job.ended > home.clock() - DAY) & (Job.note != "")
    for note in session.scalars(select(Job.note).where(lately, Job.state == State.DONE).distinct()):
        yield Concern(f"refused {note.partition(':')[0]}", f"the mail server refuses {note}")
