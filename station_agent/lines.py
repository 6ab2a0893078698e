"""The station's ways to the centre, in real time: its serial port, and TCP both ways."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from protocol.calls import Caller, Start
from protocol.errors import CallError, RefusedError, SeisdialError
from protocol.host.backoff import Backoff
from protocol.host.keeper import PortSupervisor
from protocol.host.tasks import Task, Tasks
from protocol.host.tcp import Address, Connection, Listener, Reception
from station_agent.calling_home import CallingHome
from station_agent.config import LineSettings, Settings
from station_agent.context import CallContext
from station_agent.switchboard import Switchboard

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 8
_RETRY_SECONDS = 10.0


class Lines:
    """With `strict`, a port that cannot be opened is an error; otherwise it is tried again."""

    def __init__(self, settings: Settings, desk: CallContext, *, strict: bool) -> None:
        line, home = settings.line, settings.call_home
        self._desk = desk
        self._over_tcp = LineSettings(direct=True, silence=line.silence)
        self._home = CallingHome(home, desk)
        self._calls_home = bool(home.number or home.address)
        self._keeper: PortSupervisor | None = None
        self._door: _Door | None = None
        if line.port:
            dialler = self._home if home.number else None
            self._keeper = PortSupervisor(line, partial(Switchboard(desk, line).terminal, dialler))
        if settings.tcp.listen:
            self._door = _Door(Address.parse(settings.tcp.listen), self._answer)
        ports: list[PortSupervisor | _Door] = [port for port in (self._keeper, self._door) if port]
        for port in ports:
            try:
                port.open()
            except SeisdialError:
                if strict:
                    raise
        tasks: list[Task] = [*ports]
        if home.address:
            tasks.append(_Dialler(self._home, Switchboard(desk, self._over_tcp)))
        self._tasks = Tasks(tasks)

    @property
    def troubles(self) -> dict[str, str | None]:
        return {
            "line": self._keeper.trouble if self._keeper else None,
            "tcp": self._door.trouble if self._door else None,
            "home": self._home.trouble if self._calls_home else None,
        }

    def stop(self) -> None:
        self._tasks.stop()

    def _answer(self) -> tuple[Start, Callable[[], object]]:
        switchboard = Switchboard(self._desk, self._over_tcp)
        return switchboard.answer, switchboard.ended


class _Door:
    """A listener that waits for its address, which may come up after the agent."""

    def __init__(self, address: Address, answer: Reception) -> None:
        self._listen = partial(Listener, address, _MOST_CONNECTIONS, answer)
        self._listener: Listener | None = None
        self._stopped = threading.Event()
        self._backoff = Backoff(str(address), _RETRY_SECONDS, _RETRY_SECONDS)

    @property
    def trouble(self) -> str | None:
        return self._backoff.trouble

    def open(self) -> Listener:
        self._listener = self._listener or self._listen()
        self._backoff.worked()
        return self._listener

    def run(self) -> None:
        while True:
            try:
                listener = self.open()
            except RefusedError as error:
                if self._stopped.wait(self._backoff.failed(error)):
                    return
            else:
                listener.run(self._stopped)
                return

    def stop(self) -> None:
        self._stopped.set()


class _Dialler:
    """Calls home over TCP."""

    def __init__(self, home: CallingHome, switchboard: Switchboard) -> None:
        self._home, self._switchboard = home, switchboard
        self._call: Caller | None = None
        self._stopped = threading.Event()

    def run(self) -> None:
        home = self._home
        while not self._stopped.wait(0.5):
            if home.is_due(time.monotonic()):
                home.begin(time.monotonic())
                failure = self._place()
                home.end(time.monotonic(), failure)

    def stop(self) -> None:
        self._stopped.set()
        if self._call:
            self._call.stop()

    def _place(self) -> Exception | None:
        settings = self._home.settings
        self._call = Caller(partial(self._switchboard.hail, stay_up=settings.stay_up), None)
        if self._stopped.is_set():
            return None
        try:
            Connection.to(Address.parse(settings.address or "")).hold(self._call)
        except CallError as error:
            if not self._home.trouble:
                log.warning("calling home fails: %s", error)
            return error
        return self._switchboard.ended()
