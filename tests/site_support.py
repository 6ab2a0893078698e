"""A running site, a client for it, and a centre that has something to show an operator."""

import pickle
import re
import threading
from contextlib import contextmanager
from html import unescape
from unittest.mock import patch
from urllib.parse import unquote, urljoin

import requests
from sqlalchemy.orm import Session

from centre_agent import accounts
from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.products import worker
from centre_agent.store import jobs
from centre_agent.store.schema import Call, Dialup, Job
from centre_agent.web.server import WebServer
from centre_agent.web.workers import LANES
from protocol.spans import Span
from protocol.times import SECOND, parse_time

NAME, PASSWORD = "duty", "a long enough password"
NUMBER = "5550142999"
BUSY = "BUSY: the line is engaged; try again later"
HOSTILE = "<script>alert(1)</script>"
NOW = parse_time("2026-03-01T03:00")
EVENTS = (
    ("2025-01-25T03:00:00", 35.0, 139.2, 10, 5.0, "A"),
    ("2025-12-15T00:00:00", -18.0, -178.5, 560, 6.1, "A"),
    ("2026-02-10T00:00:00", 36.0, 140.0, 50, 3.0, "A"),
    ("2026-02-28T20:00:00", 35.5, 139.5, 20, 2.0, "=1+1"),
    ("2026-03-01T02:00:00", 34.913, 139.111, 8, 4.5, HOSTILE),
)
LAST = "events/2026/03/20260301T020000"


class Client(requests.Session):
    """Takes paths from the site's root."""

    def __init__(self, url, server=None):
        super().__init__()
        self.url, self.server, self.trust_env = url, server, False
        self.headers["Accept"] = "text/html"

    def request(self, method, url, **options):
        return super().request(method, f"{self.url}/{url}", timeout=120, **options)

    def text(self, path, status=200):
        reply = self.get(path)
        assert reply.status_code == status, reply.text
        return unescape(re.sub(r"\s+", " ", re.sub(r"<[^>]*>", " ", reply.text)))

    def log_in(self, name=NAME, password=PASSWORD, **options):
        return self.post("en/console/login.html", {"name": name, "password": password}, **options)

    def submit(self, path, fields=(), **options):
        token = re.search(r'name="token" value="(.*?)"', self.get("en/console/merges.html").text)[1]
        return self.post(path, {"token": token, **dict(fields)}, **options)


class LaneInProcess:
    """Makes a product as a worker does, without the seconds that it takes to start one."""

    workers = ()

    def __init__(self, home):
        self.home = home

    def ask(self, product, has_left):
        return pickle.dumps(worker._outcome(self.home, pickle.loads(pickle.dumps(product))))

    def warm(self):
        pass


def set_password(home, name=NAME):
    """With a cheap hash. Its costs are stored with it, so each login is cheap too."""
    with patch.object(accounts, "_COST", (2**4, 8, 1)):
        accounts.Accounts(home).set_password(name, PASSWORD)


@contextmanager
def serving(home, real_lanes=()):
    """Only the `real_lanes` have processes."""
    set_password(home)
    server, stopped = WebServer(home, "0"), threading.Event()
    for name in LANES.keys() - real_lanes:
        server.live.workers._lanes[name] = LaneInProcess(home)
    (thread := threading.Thread(target=server.run, args=[stopped])).start()
    try:
        with Client(f"http://{server.address}", server) as client:
            yield client
    finally:
        stopped.set()
        thread.join()


def add_troubles(home, stations):
    """The first is in order, the second has a bad clock and battery, and the third is busy."""
    now, hour = home.clock(), 3600 * SECOND
    healths = (
        {"volts": 13.1, "celsius": 31, "disk_free_mb": 20_480, "troubles": []},
        {"volts": 10.9, "celsius": HOSTILE, "troubles": ["the supply is down to 10.9 V", HOSTILE]},
    )
    for n, station in enumerate(stations):
        Directory(home).add(Dialup(station=station, number=NUMBER), bytes(range(32)))
        queue.insist(home, station, Span(now - 3 * hour, now - 3 * hour + 300 * SECOND), "*", 50)
        call = Call(station=station, port="/dev/ttyUSB9", started=now - 60 * (n + 2) * SECOND)
        call.seconds, call.bytes_received, call.samples = (
            (90.0, 70_000, 64_000) if n < 2 else (0, 0, 0)
        )
        call.outcome = "done" if n < 2 else BUSY
        if n < 2:
            call.clock_offset, call.clock_uncertainty, call.health = 4.2 * n, 0.1, healths[n]
        with Session(home.engine) as session, session.begin():
            session.add(call)
    with jobs.writing(home.engine) as session:
        lost = {"state": "failed", "ended": now, "tries": 20, "deadline": now + 2 * hour}
        jobs.change(session, Job.station == stations[2], note=BUSY, **lost)


def crawl(fetch, first, follows):
    """The content of each path that links lead to. No page may name another host."""
    found, due = {}, [first]
    while due:
        if (path := due.pop()) not in found:
            found[path] = fetch(path)
            text = found[path].decode() if ".html" in path else ""
            links = [unescape(link) for link in re.findall(r'(?:href|src)="([^"#]+)', text)]
            assert [link for link in links if re.match(r"/|\w+:", link)] == []
            due += filter(follows, (unquote(urljoin(f"/{path}", link))[1:] for link in links))
    return found
