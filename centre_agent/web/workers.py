"""Has products made in processes of their own: few, meek, and each with a time limit."""

import logging
import os
import pickle
import queue
import signal
import subprocess
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeVar

from centre_agent.home import Home
from centre_agent.products.product import Product, ProductError
from centre_agent.web.wire import RequestError, busy
from protocol.errors import SeisdialError
from protocol.host._replies import start_child
from protocol.host.start import command_for

log = logging.getLogger(__name__)

T = TypeVar("T")
LaneName = Literal["pictures", "downloads", "tensors", "console"]

_KEPT_BYTES = 64 * 2**20
_LOOK_SECONDS = 0.25  # whether a visitor who waits is still there
_PRODUCTS_IN_A_LIFE = 1000  # of a worker, whose libraries keep things for ever


class _Plan(NamedTuple):
    workers: int
    waiting: int
    modules: tuple[str, ...] = ()  # to load while nobody is waiting yet


_FOR_TENSORS = (
    "centre_agent.tensor.solving",
    "centre_agent.tensor.plots",
    "obspy.signal",
    "obspy.io.stationxml.core",
)
LANES: dict[LaneName, _Plan] = {
    "pictures": _Plan(2, 22, ("centre_agent.plots.maps",)),
    "downloads": _Plan(1, 5),
    "tensors": _Plan(2, 4, _FOR_TENSORS),
    "console": _Plan(1, 7, ("centre_agent.products.filters",)),
}


class WorkerPool:
    """Each lane has its own workers and queue, so no kind of work holds up another."""

    def __init__(self, home: Home) -> None:
        limits = home.settings.http
        self._lanes = {
            name: _Lane(
                home, plan, limits.tensor_seconds if name == "tensors" else limits.plot_seconds
            )
            for name, plan in LANES.items()
        }
        self._kept: OrderedDict[str, bytes] = OrderedDict()  # the least recently used first
        self._size, self._lock = 0, threading.Lock()

    def make(
        self,
        product: Product[T],
        stamp: str,
        lane: LaneName,
        has_left: Callable[[], bool] = lambda: False,
    ) -> T:
        """A visitor who `has_left` gives up their place in the queue."""
        with self._lock:
            if reply := self._kept.get(stamp):
                self._kept.move_to_end(stamp)
        reply = reply or self._lanes[lane].ask(product, has_left)
        result: T | Exception = pickle.loads(reply)
        if isinstance(result, Exception):
            raise RequestError(str(result), 422) if isinstance(result, ProductError) else result
        self._keep(stamp, reply)
        return result

    def warm(self, lane: LaneName) -> None:
        """Start a worker now, for what will soon be asked."""
        self._lanes[lane].warm()

    def close(self) -> None:
        for lane in self._lanes.values():
            for worker in lane.workers:
                worker.stop()

    def _keep(self, stamp: str, reply: bytes) -> None:
        with self._lock:
            if stamp not in self._kept and len(reply) < _KEPT_BYTES / 8:
                self._kept[stamp], self._size = reply, self._size + len(reply)
            while self._size > _KEPT_BYTES:
                self._size -= len(self._kept.popitem(last=False)[1])


class _Lane:
    def __init__(self, home: Home, plan: _Plan, seconds: float) -> None:
        self.workers = [_Worker(home, seconds, plan.modules) for _ in range(plan.workers)]
        self._places, self._seconds = threading.Semaphore(plan.workers + plan.waiting), seconds
        self._idle = queue.LifoQueue[_Worker]()  # a second starts only when the first is busy
        for worker in self.workers:
            self._idle.put(worker)

    def ask(self, product: Product[Any], has_left: Callable[[], bool]) -> bytes:
        if not self._places.acquire(blocking=False):
            raise busy()
        try:
            worker = self._wait_for_worker(has_left)
            try:
                return worker.ask(product)
            finally:
                self._idle.put(worker)
        finally:
            self._places.release()

    def _wait_for_worker(self, has_left: Callable[[], bool]) -> "_Worker":
        give_up = time.monotonic() + self._seconds
        while not has_left():
            with suppress(queue.Empty):
                return self._idle.get(timeout=min(_LOOK_SECONDS, self._seconds))
            if time.monotonic() > give_up:
                break
        raise busy()

    def warm(self) -> None:
        with suppress(queue.Empty):
            worker = self._idle.get_nowait()
            try:
                worker.start()
            finally:
                self._idle.put(worker)


class _Worker:
    def __init__(self, home: Home, seconds: float, modules: tuple[str, ...]) -> None:
        given = str(home.path), str(seconds), *modules
        self._command = command_for("centre_agent.products.worker", *given)
        self._seconds, self._made = seconds, 0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._process = start_child(self._command, os.environ | {"OPENBLAS_NUM_THREADS": "1"})
            self._made = 0
        return self._process

    def ask(self, product: Product[Any]) -> bytes:
        process = self.start()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(product, process.stdin)
            process.stdin.flush()
            reply: bytes = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):  # or `stop` closed it
            if (status := process.wait()) == -signal.SIGALRM:
                raise RequestError(
                    f"it takes over {self._seconds:g} s; ask for less", 503
                ) from None
            raise SeisdialError(f"the process that makes it ended with status {status}") from None
        self._made += 1
        if self._made >= _PRODUCTS_IN_A_LIFE:
            self.stop()
        return reply

    def stop(self) -> None:
        if process := self._process:
            process.kill()
            with suppress(OSError), process:  # which closes its pipes and waits
                pass
