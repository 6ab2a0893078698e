"""A running site, a client for it, and a centre that has something to show an operator."""

import re
import threading
from contextlib import contextmanager
from html import unescape

import requests
from sqlalchemy.orm import Session

from centre_agent.accounts import Accounts
from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.store import jobs
from centre_agent.store.schema import Call, Dialup, Job
from centre_agent.web.server import WebServer
from protocol.spans import Span
from protocol.times import SECOND

NAME, PASSWORD = "duty", "a long enough password"
NUMBER = "5550142999"
BUSY = "BUSY: the line is engaged; try again later"
HOSTILE = "<script>alert(1)</script>"


class Client(requests.Session):
    """Takes paths, and follows no redirect unless asked to."""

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


@contextmanager
def serving(home):
    Accounts(home).set_password(NAME, PASSWORD)
    server, stopped = WebServer(home, "0"), threading.Event()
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
