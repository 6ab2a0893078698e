"""Text from a locator on a serial port."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable

from centre_agent.config.feeds import SerialFeed
from centre_agent.feeds.feed import deliver
from centre_agent.feeds.intake import MOST_BYTES, Intake
from centre_agent.formats.information import last_message
from centre_agent.home import Home
from protocol.errors import SeisdialError
from protocol.host.backoff import Backoff
from protocol.host.files import append_durably, make_folder, write_atomically
from protocol.host.port import Port
from protocol.terminal import SEVEN_BITS

log = logging.getLogger(__name__)

_MOST_SPOOLED = 1_000_000
_SEQUEL_SECONDS = 60.0  # for which more lines may follow a message, after a pause
_FRAMING = b"\0\x11\x13"  # padding and flow control


class Spool:
    """A locator does not repeat itself, so its bytes go to disk first, and survive any outage."""

    def __init__(
        self, home: Home, settings: SerialFeed, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._settings, self._intake = settings, Intake(home, settings.timezone)
        self._path = home.path / "spool" / hashlib.sha256(settings.port.encode()).hexdigest()[:12]
        make_folder(self._path.parent)
        self._path.touch()
        self._lock = threading.Lock()
        self._heard_at = clock()
        self._delivered = 0  # bytes at its start

    def add(self, data: bytes) -> None:
        if self._settings.framing != "8n1":
            data = data.translate(SEVEN_BITS)
        if data := data.translate(None, _FRAMING):
            with self._lock:
                if self._path.stat().st_size + len(data) > MOST_BYTES:
                    raise SeisdialError(
                        f"{MOST_BYTES // 10**6} MB wait to be taken, so more is dropped"
                    )
                append_durably(self._path, data)
                self._heard_at = self._clock()

    def drain(self) -> None:
        """Deliver what has come, once the line is quiet."""
        with self._lock:
            data, quiet = self._path.read_bytes(), self._clock() - self._heard_at
        is_ripe = quiet >= self._settings.quiet_seconds or len(data) > _MOST_SPOOLED
        if not (data and is_ripe):
            return
        if data[self._delivered :].strip():
            deliver(self._intake, data, self._settings.port.rpartition("/")[2])
        # The last message stays a while. If the rest of it comes, that revises the event.
        kept = last_message(data.decode("latin-1")).encode("latin-1")
        if quiet >= self._settings.quiet_seconds + _SEQUEL_SECONDS or len(kept) > _MOST_SPOOLED / 2:
            kept = b""
        if kept != data:
            with self._lock:
                write_atomically(self._path, kept + self._path.read_bytes()[len(data) :])
        self._delivered = len(kept)


class SerialListener:
    """A Task that keeps the port open, and does nothing but spool."""

    def __init__(self, settings: SerialFeed, spool: Spool) -> None:
        self._settings, self._spool = settings, spool
        self.backoff = Backoff(settings.port, 0.2, 5.0)
        self._stopped = threading.Event()

    def run(self) -> None:
        while not self._stopped.is_set():
            try:
                with Port(self._settings.port, self._settings.baud) as port:
                    log.info("listening for bulletins on %s", self._settings.port)
                    while not self._stopped.is_set():
                        self._spool.add(port.listen())
                        self.backoff.worked()
            except Exception as error:
                self._stopped.wait(self.backoff.failed(error))

    def stop(self) -> None:
        self._stopped.set()
