"""The rig in real time, with ports that any program can open."""

import select
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from hil.cable import Cable
from hil.digitizers.fixture import Fixture
from hil.exchange import Call, Exchange
from hil.logger import Logger
from hil.modem import Modem
from hil.ports.address import Address
from hil.ports.base import Port
from hil.settings import RigSettings
from hil.socket import Socket

_TICK = 0.01  # seconds; nothing announces a change of speed or DSR, or the opening of a pty


class Rig:
    """Runs a described rig in a thread for the length of a `with` block.

    Relative paths start from `folder`. Times in `calls` are those of `time.monotonic`.
    """

    def __init__(self, settings: RigSettings, folder: Path = Path()) -> None:
        self.exchange = Exchange()
        self.exchange.busy.update(settings.exchange.busy)
        self.exchange.unanswered.update(settings.exchange.unanswered)
        self.modems: dict[str, Modem] = {}
        self.cables: dict[str, Cable] = {}
        self.digitizers: dict[str, Fixture] = {}
        self._settings = settings
        self._folder = folder
        self._ports: dict[str, Port] = {}
        self._opened = ExitStack()
        self._lock = threading.RLock()  # signal handlers may nest
        self._thread = threading.Thread(target=self._run, name="rig", daemon=True)
        self._stopping = False
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        with self._opened:  # closes the earlier ports if one cannot be opened
            loggers = self._make_loggers()
            for name, wanted in self._settings.modem.items():
                self.modems[name] = modem = Modem(self.exchange, wanted.number, wanted)
                self._open(name, wanted.port, modem, wanted.control_lines)
            for name, described in self._settings.cable.items():
                self.cables[name] = cable = Cable(described.line, time.monotonic())
                self._open(f"{name}.a", described.a, cable.ends[0])
                self._open(f"{name}.b", described.b, cable.ends[1])
            for name, settings in self._settings.digitizer.items():
                fixture = Fixture(name, settings, self._folder, time.monotonic(), time.time_ns())
                self._ports[name] = self.digitizers[name] = fixture
                self._opened.callback(fixture.close)
            self._thread.start()
            self._opened.callback(self.wait)
            self._opened.callback(self.stop)
            for name, logger in loggers.items():
                logger.start(self._ports[name].url)
            self._opened = self._opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()
        if self._failure:
            raise self._failure

    @property
    def urls(self) -> dict[str, str]:
        """Each port's pyserial URL, by name, unless a logger has taken the port."""
        taken = {logger.on for logger in self._settings.logger.values()}
        return {name: port.url for name, port in self._ports.items() if name not in taken}

    @property
    def calls(self) -> list[Call]:
        with self._lock:
            return list(self.exchange.calls)

    def power_cycle(self, name: str) -> None:
        with self._lock:
            self.modems[name].power_cycle(time.monotonic())

    def unplug(self, name: str, seconds: float) -> None:
        """Take a digitizer's port away for a while."""
        with self._lock:
            self.digitizers[name].unplug(time.monotonic(), seconds)

    def stop(self) -> None:
        """Ask the rig to stop. A signal handler may call this."""
        self._stopping = True

    def wait(self) -> None:
        """Block until the rig has stopped."""
        while self._thread.is_alive():
            self._thread.join(0.2)  # a signal that lands on another thread would not wake us

    def _make_loggers(self) -> dict[str, Logger]:
        """By the name of their port."""
        loggers = {}
        for name, wanted in self._settings.logger.items():
            direct = wanted.on not in self._settings.modem
            loggers[wanted.on] = logger = Logger(name, wanted, self._folder, direct=direct)
            self._opened.callback(logger.join)
        return loggers

    def _open(self, name: str, address: str, socket: Socket, control_lines: bool = True) -> None:
        self._ports[name] = port = Address.parse(address).open(socket, control_lines, self._folder)
        self._opened.callback(port.close)

    def _run(self) -> None:
        try:
            while not self._stopping:
                self._step()
        except Exception as error:  # for the thread that owns the rig
            self._failure = error

    def _step(self) -> None:
        poll = select.poll()
        with self._lock:
            now = time.monotonic()
            due = now + _TICK
            for port in self._ports.values():
                port.serve(now)
            for port in self._ports.values():
                due = min(due, port.socket.deadline())
                for descriptor, events in port.interests(now).items():
                    poll.register(descriptor, events)
        poll.poll(max(0.0, due - time.monotonic()) * 1000)
