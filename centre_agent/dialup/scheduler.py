"""Decides whom to call on which line, and when to hang up. It does no I/O on the lines."""

import logging
import math
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path

from sqlalchemy import true
from sqlalchemy.orm import Session

from centre_agent.dialup import turns
from centre_agent.dialup.agenda import Agenda
from centre_agent.dialup.booking import Booking, count_failure, rest
from centre_agent.dialup.call import lines_to
from centre_agent.dialup.limits import LEAST_CALL, allowance
from centre_agent.dialup.queue import SPARE_TIME
from centre_agent.dialup.turns import Candidate
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.schema import Dialup
from protocol.errors import ModemError, PortTakenError, SeisdialError, UsageError, describe_error
from protocol.host.backoff import Backoff
from protocol.host.portsettings import PortSettings
from protocol.messages import Priority
from protocol.session import Nonces
from protocol.times import SECOND

log = logging.getLogger(__name__)

_PORT_TAKEN_SECONDS = 2.0
_FIRST_REST, _LONGEST_REST = 10.0, 300.0  # of a modem that fails
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 120.0  # of a live stream that does
_HANG_UP_SECONDS = 2.0  # the line is still paid for while the modem hangs up
_CHECK_SECONDS = 5.0  # whether a call should go on
_UNCALLABLE_SECONDS = 600.0
_STEADY = 10 * SECOND  # after which a stream counts as working again


class Scheduler:
    """All of its methods are for one thread. Call `tick` about twice a second."""

    def __init__(
        self,
        home: Home,
        is_answering: Callable[[str], bool] = lambda port: False,
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        self._home, self._is_answering, self._nonces = home, is_answering, nonces
        self._pool = [modem.port or "" for modem in home.settings.modem if modem.dial]
        self.bookings: dict[str, Booking] = {}  # by port
        self._claimed: set[str] = set()
        self._rested_at: dict[str, int] = {}
        self._backoffs: dict[str, Backoff] = {}  # of modems, and of stations that stream
        with jobs.writing(home.engine) as session:  # the settings may have changed
            turns.amend(session, true(), not_before=0, note="")

    @property
    def troubles(self) -> dict[str, str]:
        return {name: b.trouble for name, b in list(self._backoffs.items()) if b.trouble}

    def tick(self) -> Iterator[Booking]:
        """Yields the calls to be made now."""
        self.close_accounts()
        now = self._home.clock()
        for booking in self.bookings.values():
            if now >= booking.check_at:
                self._watch(booking, now)
        turns.promote(self._home)
        passed: set[str] = set()
        if self._has_free_modem():
            for candidate in turns.candidates(self._home):
                yield from self._book(candidate, passed)
                if not self._has_free_modem():
                    break
            else:  # every station has had its chance, with a modem to spare
                return
        for candidate in turns.with_ports(self._home):
            yield from self._book(candidate, passed)
        self._make_way()

    def close_accounts(self) -> None:
        """Of the calls that are over."""
        for booking in [booking for booking in self.bookings.values() if booking.is_over]:
            booking.deliver()
            with jobs.writing(self._home.engine) as session:
                self._account(session, booking)
            del self.bookings[booking.port]
            self._claimed.remove(booking.station)
        # Left over if the database failed between claiming a station and calling it.
        for station in self._claimed - {booking.station for booking in self.bookings.values()}:
            self._let_go(station, 0)

    def hang_up(self, reason: str) -> None:
        """Safe for any thread."""
        for booking in list(self.bookings.values()):
            booking.attempt.stop(reason)

    def _has_free_modem(self) -> bool:
        return any(map(self._is_free, self._pool))

    def _is_free(self, port: str) -> bool:
        if port in self.bookings:
            return False
        return self._rested_at.get(port, 0) <= self._home.clock() and not self._is_answering(port)

    def _book(self, candidate: Candidate, passed: set[str]) -> Iterator[Booking]:
        home, station = self._home, candidate.station
        if station in passed:
            return
        passed.add(station)
        with Session(home.engine) as session:
            entry = session.get(Dialup, station)
        line = entry and self._line_for(entry, candidate.urgency)
        is_callable = entry and (entry.number or entry.port)
        if (is_callable and not line) or not turns.claim(home, station, in_turn=True):
            return
        self._claimed.add(station)
        if not (entry and line):
            self._let_go(
                station, _UNCALLABLE_SECONDS, "it cannot be called, and has yet to call in"
            )
            return
        agenda = Agenda(home, station)
        if not entry.is_streamed:
            if not agenda.needs_call():
                self._let_go(station, 0)
                return
            if (left := allowance(home, station)).seconds < LEAST_CALL:
                self._let_go(station, (left.renewed - home.clock()) / SECOND, left.reason)
                return
        try:
            booking = Booking(home, entry, line, agenda, candidate.urgency, self._nonces)
        except UsageError as error:  # its key or its script
            with jobs.writing(home.engine) as session:
                count_failure(home, session, station, error, home.clock())
            self._let_go(station, max(home.settings.calls.retry_seconds, 1), str(error))
            return
        self.bookings[booking.port] = booking
        yield booking

    def _line_for(self, entry: Dialup, urgency: int) -> PortSettings | None:
        if entry.port:
            is_absent = "://" not in entry.port and not Path(entry.port).exists()
            if is_absent and len(self._home.presence.servers()) > 1:
                return None  # it is another host's
        elif not (entry.number and self._pool):
            return None
        lines = [line for line in lines_to(self._home, entry) if self._is_free(line.port or "")]
        # A repair leaves a modem free for an earthquake, if there are several.
        if urgency <= SPARE_TIME and not entry.port and len(lines) == 1 < len(self._pool):
            return None
        return min(lines, key=lambda line: self._suspicion(line.port or ""), default=None)

    def _suspicion(self, port: str) -> tuple[bool, bool]:
        """Modems that have failed come last, and before them those that stations may ring."""
        answers = any(modem.port == port and modem.answer for modem in self._home.settings.modem)
        return port in self.troubles, answers

    def _let_go(self, station: str, seconds: float, note: str = "") -> None:
        with jobs.writing(self._home.engine) as session:
            rest(self._home, session, station, seconds, note)
        self._claimed.remove(station)

    def _watch(self, booking: Booking, now: int) -> None:
        seconds = _CHECK_SECONDS
        if reason := booking.why_void():
            booking.attempt.stop(reason)
        elif booking.is_stream:
            is_steady = booking.attempt.bytes_received and now - booking.began > _STEADY
            if is_steady:
                self._worked(booking.station)
        else:
            left = allowance(self._home, booking.station)
            if left.seconds <= _HANG_UP_SECONDS:
                booking.rest_until = left.renewed
                booking.attempt.stop(left.reason)
            seconds = min(max(left.seconds - _HANG_UP_SECONDS, 0.1), seconds)
        booking.check_at = now + round(seconds * SECOND)

    def _make_way(self) -> None:
        """Routine work gives its modem to an earthquake. Taking it up again repeats nothing."""
        pooled = filter(None, map(self.bookings.get, self._pool))
        calls = [booking for booking in pooled if not booking.is_stream]
        routine = [booking for booking in calls if booking.urgency < Priority.NORMAL]
        if not routine or any(booking.attempt.stopped_for for booking in calls):
            return
        for station, urgency in turns.candidates(self._home):
            if urgency < Priority.NORMAL:
                return
            with Session(self._home.engine) as session:
                entry = session.get(Dialup, station)
            if not (entry and entry.number):
                continue
            ports = {line.port for line in lines_to(self._home, entry)}
            usable = [booking for booking in routine if booking.port in ports]
            if usable and allowance(self._home, station).seconds >= LEAST_CALL:
                min(usable, key=lambda b: b.urgency).attempt.stop(f"it made way for {station}")
                return

    def _account(self, session: Session, booking: Booking) -> None:
        home, station, failure = self._home, booking.station, booking.failure
        seconds, note = 0.0, ""
        if isinstance(failure, PortTakenError):
            self._rest(booking.port, _PORT_TAKEN_SECONDS)
            note = str(failure)
        elif isinstance(failure, ModemError) and booking.port in self._pool:
            pause = self._failed(booking.port, failure, _FIRST_REST, _LONGEST_REST)
            self._rest(booking.port, pause)
            note = describe_error(failure)
        else:
            self._worked(booking.port)
            self._report(booking)
            if failure and not booking.attempt.stopped_for:
                seconds, note = home.settings.calls.retry_seconds, describe_error(failure)
                if not booking.has_progressed:
                    count_failure(home, session, station, failure, booking.began)
            if booking.rest_until > home.clock():
                seconds, note = (booking.rest_until - home.clock()) / SECOND, str(failure or "")
            if booking.is_stream and not booking.attempt.stopped_for:
                cause = failure or SeisdialError("the stream has ended")
                seconds = self._failed(station, cause, _FIRST_PAUSE, _LONGEST_PAUSE)
        rest(home, session, station, seconds, note)

    def _failed(self, name: str, cause: Exception, first: float, longest: float) -> float:
        """Returns the seconds for which the modem, or the stream, is to be left alone."""
        return self._backoffs.setdefault(name, Backoff(name, first, longest)).failed(cause)

    def _worked(self, name: str) -> None:
        if name in self._backoffs:
            self._backoffs.pop(name).worked()

    def _rest(self, port: str, seconds: float) -> None:
        self._rested_at[port] = self._home.clock() + math.ceil(seconds * SECOND)

    def _report(self, booking: Booking) -> None:
        attempt, failure = booking.attempt, booking.failure
        if booking.is_stream and not attempt.bytes_received:
            return
        log.log(
            logging.WARNING if failure and not attempt.stopped_for else logging.INFO,
            "called %s: %d samples, %d bytes, %.0f s%s",
            booking.station,
            attempt.samples,
            attempt.bytes_received,
            attempt.seconds,
            f"; {describe_error(failure)}" if failure else "",
            exc_info=None if isinstance(failure, SeisdialError | OSError | None) else failure,
        )
