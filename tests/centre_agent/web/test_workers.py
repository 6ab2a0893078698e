"""What keeps a visitor from costing more than their share."""

import os
import pickle
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from centre_agent.web import server
from centre_agent.web.wire import RequestError
from centre_agent.web.workers import LANES, WorkerPool, _Worker
from hil.agents import wait_until
from protocol.errors import SeisdialError
from tests.centre_agent.web.probe import Probe
from tests.centre_support import open_home
from tests.site_support import serving
from tests.support import ROOT


@pytest.fixture
def workers(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setitem(LANES, "tensors", LANES["tensors"]._replace(modules=()))
    with open_home(tmp_path, "http.plot_seconds = 3") as home, closing(WorkerPool(home)) as workers:
        yield lambda lane, *probe: workers.make(Probe(*probe), repr(probe), lane)


def test_work_is_done_elsewhere_meekly_and_within_limits(workers):
    first, niceness = workers("downloads", "identify")
    assert (first != os.getpid(), niceness) == (True, min(os.nice(0) + 3, 19))
    with pytest.raises(RequestError, match="too much memory"):
        workers("downloads", "hoard")
    with pytest.raises(RequestError, match="takes over 3 s"):
        workers("downloads", "spin")
    assert workers("downloads", "identify") == (first, niceness)  # from memory
    with pytest.raises(SeisdialError, match="status -6"):
        workers("downloads", "crash")
    assert workers("downloads", "identify", "anew")[0] != first


def test_the_queue_is_bounded_and_each_gets_their_own(workers, tmp_path):
    def ask(n):
        try:
            return workers("tensors", "wait", str(tmp_path / "go"), n)
        except RequestError as error:
            refused.release()
            return error.status

    refused = threading.Semaphore(0)
    with ThreadPoolExecutor(8) as pool:
        asked = [pool.submit(ask, n) for n in range(8)]
        assert refused.acquire(timeout=60)
        assert refused.acquire(timeout=60)
        (tmp_path / "go").touch()
    results = [each.result() for each in asked]
    assert (results.count(503), [r for n, r in enumerate(results) if r not in (n, 503)]) == (2, [])


def test_a_visitor_who_leaves_gives_up_their_place(tmp_path, monkeypatch):
    def draw(worker, product):
        begun.set()
        go.wait(60)
        return pickle.dumps(b"drawn")

    begun, go, path = threading.Event(), threading.Event(), "files/stations/map.png"
    monkeypatch.setattr(_Worker, "ask", draw)
    monkeypatch.setitem(LANES, "pictures", LANES["pictures"]._replace(workers=1))
    with (
        open_home(tmp_path, "http.plot_seconds = 600") as home,
        serving(home, {"pictures"}) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        staying = pool.submit(client.get, path)
        assert begun.wait(60)
        with socket.create_connection(client.server.address, 30) as leaving:
            leaving.sendall(f"GET /{path} HTTP/1.1\r\nHost: centre\r\n\r\n".encode())
        wait_until(lambda: "status 503" in client.server.counts()["HTTP"], "its end", 30)
        go.set()
        assert staying.result().content == b"drawn"


def test_requests_are_limited_in_size_rate_and_patience(tmp_path, monkeypatch):
    monkeypatch.setattr(server._Connection, "seconds", 0.2)
    with open_home(tmp_path, "http.most_per_minute = 3") as home, serving(home) as client:
        for sent, reply in ((b"GET / HT", b""), (b"GET /" + b"a" * 70_000, b"HTTP/1.1 400")):
            with socket.create_connection(client.server.address, 30) as connection:
                connection.sendall(sent)
                assert connection.recv(12) == reply
        assert client.post("en/console/login.html", b"a" * 1_000_001).status_code == 413
        assert client.post("en/console/login.html", b"a&" * 10_001).status_code == 413
        assert [client.get("robots.txt").status_code for _ in range(2)] == [200, 429]
        home.clock.time += 20 * 10**9
        assert client.get("robots.txt").status_code == 200
