"""For programs that watch the centre: Prometheus's metrics, and whether it is up."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.dialup.listing import Contact, contacts
from centre_agent.home import Home
from centre_agent.monitoring.attention import concerns
from centre_agent.store.catalogue.searches import Search
from centre_agent.store.schema import Job
from centre_agent.web.context import RequestContext, Resource
from protocol.errors import SeisdialError
from protocol.times import LIMIT, SECOND

_OF_A_STATION: tuple[tuple[str, str, Callable[[Contact], object]], ...] = (
    ("calls_total", "Calls", lambda each: each.calls),
    ("line_seconds_total", "Time on the line", lambda each: each.seconds),
    ("windows_wanted", "Windows open or given up", lambda each: each.wanted),
    ("heard_timestamp_seconds", "When a call last got through", lambda each: _unix(each.heard)),
    (
        "overwrite_timestamp_seconds",
        "When it overwrites a window that we want",
        lambda each: _unix(each.deadline),
    ),
    (
        "clock_offset_seconds",
        "How far its clock is ahead",
        lambda each: each.checked and each.checked.clock_offset,
    ),
)


def health(context: RequestContext) -> Resource:
    """Anyone may ask, so it tells no more than this."""
    try:
        checks = {"database": True, "running": bool(context.home.presence.servers())}
    except (SeisdialError, OSError):
        checks = {"database": False, "running": False}
    is_up = all(checks.values())
    text = json.dumps({"status": "up" if is_up else "down", **checks}) + "\n"
    return Resource("application/json", text.encode, status=200 if is_up else 503)


def metrics(context: RequestContext) -> Resource:
    (registry := CollectorRegistry()).register(_Collector(context.home))
    return Resource("text/plain; version=0.0.4; charset=utf-8", lambda: generate_latest(registry))


class _Collector:
    def __init__(self, home: Home) -> None:
        self._home = home

    def collect(self) -> Iterator[Metric]:
        yield from self._of_the_centre()
        yield from self._of_stations()

    def _of_the_centre(self) -> Iterator[Metric]:
        home, servers = self._home, self._home.presence.servers()
        alarms = [concern.is_alarm for concern in concerns(home)]
        with Session(home.engine) as session:
            counts = select(Job.kind, Job.state, func.count()).group_by(Job.kind, Job.state)
            jobs = {(kind, state): count for kind, state, count in session.execute(counts)}
            events = Search().count(session)
        levels = {("alarm",): alarms.count(True), ("notice",): alarms.count(False)}
        free = shutil.disk_usage(home.archive.root).free
        live = {
            (part, what): count
            for server in servers
            for part, counts in server.counts.items()
            for what, count in counts.items()
        }
        yield _family("running", "Hosts on which run is alive", "", {(): len(servers)})
        yield _family("concerns", "Lines that need attention", "level", levels)
        yield _family("jobs", "Jobs, with those that ended within 30 days", "kind state", jobs)
        yield _family("events", "Located events in the catalogue", "", {(): events})
        yield _family("archive_free_bytes", "Free space on the archive's disk", "", {(): free})
        yield _family(
            "live", "Counts of ports, routes and servers since the start", "part what", live
        )

    def _of_stations(self) -> Iterator[Metric]:
        known = {(each.entry.station,): each for each in contacts(self._home)}
        readings = {
            (*key, name): value
            for key, each in known.items()
            for name, value in (each.checked.health if each.checked else {}).items()
            if name != "started"
        }
        yield _family("station_health", "Readings at the last call", "station reading", readings)
        for name, about, read in _OF_A_STATION:
            values = {key: read(each) for key, each in known.items()}
            yield _family(f"station_{name}", about, "station", values)


def _unix(time: int | None) -> float | None:
    return time / SECOND if time and time < LIMIT else None


def _family(name: str, about: str, labels: str, values: Mapping[Any, Any]) -> Metric:
    """What is not a number is left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"seisdial_{name}", about, labels=labels.split())
    for key, value in values.items():
        if isinstance(value, int | float):
            family.add_metric(key, value)
    return family
