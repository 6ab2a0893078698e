"""Regular fetches, at cron times."""

from centre_agent.config.calling import Pull
from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.queue import Want
from centre_agent.earth.zones import day_before
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs.cron import times_passed
from protocol.spans import Span, SpanSet
from protocol.streams import station_matches
from protocol.times import SECOND

PULL = "pull"  # the reason of its windows


def queue_pulls(home: Home) -> None:
    """Also those whose time passed while the centre was down."""
    for pull in home.settings.pull:
        name = f"pull {pull.cron} {pull.stations} {pull.channels} {pull.hours}"
        with jobs.writing(home.engine) as session:
            times = times_passed(session, name, pull.cron, home.settings.zone, home.clock())
            if not times:
                continue
            windows = _windows(home, pull, times)
            wants = [
                Want(entry.station, window, PULL, pull.channels, pull.priority)
                for entry in Directory(home).entries()
                if station_matches(entry.station, pull.stations)
                for window in windows
                if window.length or not entry.is_logger
            ]
            queue.add(home, session, wants)


def _windows(home: Home, pull: Pull, times: list[int]) -> list[Span]:
    if pull.hours is None:
        return sorted({day_before(time, home.settings.zone) for time in times})
    if not pull.hours:
        return [Span(times[-1], times[-1])]
    return list(SpanSet((time - round(3600 * pull.hours * SECOND), time) for time in times))
