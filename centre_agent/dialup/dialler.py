"""Places the scheduler's calls on real ports, a thread for each."""

import threading
import time
from contextlib import nullcontext, suppress

from centre_agent.dialup.booking import Booking
from centre_agent.dialup.scheduler import Scheduler
from centre_agent.home import Home
from protocol.errors import ModemError, PortTakenError, SeisdialError
from protocol.host.backoff import Backoff
from protocol.host.keeper import PortSupervisor
from protocol.host.port import Port

_TICK = 0.5
_HANG_UP_SECONDS = 18.0  # for which a stop waits for the calls to end


class Dialler:
    """A Task. `keepers` hold the modems that also answer, by port."""

    def __init__(self, home: Home, keepers: dict[str, PortSupervisor]) -> None:
        self._home, self._keepers = home, keepers
        self.scheduler = Scheduler(home, lambda port: port in keepers and keepers[port].in_call)
        self.backoff = Backoff("scheduling", _TICK, 10.0)
        self.alive_at = time.monotonic()
        self._stopped = False
        self._woken = threading.Event()

    def run(self) -> None:
        while not self._stopped:
            pause, self.alive_at = _TICK, time.monotonic()
            self._woken.clear()
            try:
                for booking in self.scheduler.tick():
                    threading.Thread(target=self._place, args=[booking], daemon=True).start()
                self.backoff.worked()
            except Exception as error:
                pause = self.backoff.failed(error)
            self._woken.wait(pause)
        self.scheduler.hang_up("the centre was stopped")
        give_up, calls = time.monotonic() + _HANG_UP_SECONDS, self.scheduler.bookings.values()
        while time.monotonic() < give_up and not all(booking.is_over for booking in calls):
            time.sleep(0.05)
        with suppress(OSError, SeisdialError):  # else they are freed with the rest of our work
            self.scheduler.close_accounts()

    def stop(self) -> None:
        self._stopped = True
        self._woken.set()

    def _place(self, booking: Booking) -> None:
        keeper = self._keepers.get(booking.port)
        try:
            with keeper.lent() if keeper else nullcontext():
                failure = self._call(booking)
        except Exception as error:
            failure = error
        booking.finish(failure)
        self._woken.set()

    def _call(self, booking: Booking) -> Exception | None:
        line = booking.line
        try:
            port = Port(self._home.port(booking.port), line.baud, rtscts=line.rtscts)
        except PortTakenError:
            raise
        except SeisdialError as error:
            if any(modem.port == line.port for modem in self._home.settings.modem):
                raise ModemError(str(error)) from None
            return booking.attempt.conclude(error)
        with port:
            return booking.attempt.run_on(port)
