"""One receiver of a route."""

import errno
from collections import Counter

import numpy as np

from centre_agent.config.win import Route
from centre_agent.formats.win import LocalClock
from centre_agent.relay import sockets
from centre_agent.relay.packets import KEEP_ALIVE, MARK, Numberer, Wishes
from native.win import ABSOLUTE, Batch, Form

_BYTES, _OLD_BYTES = 1472, 1024
_LONGEST_TROUBLE = 60.0  # seconds for which a failure to send is still shown


class Outlet:
    def __init__(self, to: str, route: Route, clock: LocalClock) -> None:
        self.name, self._route, self._clock = to, route, clock
        self.socket, self._peer = sockets.sending(to, route.bind, route.interface, route.ttl)
        self.counts = Counter[str]()
        self._numberer, self._wishes = Numberer(), Wishes()
        self._sent_at = 0.0
        self._failure: tuple[str, float] | None = None

    def trouble(self, now: float) -> str | None:
        text, time = self._failure or (None, now)
        return text if now - time < _LONGEST_TROUBLE else None

    def send(self, batch: Batch, now: float) -> None:
        """At once, even if the last packet is not full."""
        route = self._route
        if route.on_request and (wished := self._wishes.numbers(now)) is not None:
            batch = batch.where(np.isin(batch.blocks["number"], wished))
        if route.recvt and (batch.blocks["code"] == ABSOLUTE).any():
            batch = Batch.encode(batch.blocks, batch.decode(), absolute=False)
        form, mark = (Form.OLD, b"") if route.old_packets else (Form.PACKET, bytes([MARK]))
        size = route.packet_bytes or (_OLD_BYTES if route.old_packets else _BYTES)
        for body in self._clock.from_utc(batch).frame(form, size - 2 - len(mark)):
            self._transmit(self._numberer.packet(mark + body), now)

    def listen(self, now: float) -> None:
        """A resend goes to the receiver, whoever has asked; so nobody can aim it elsewhere."""
        for datagram, asker in sockets.waiting(self.socket):
            if len(datagram) == 1 and (again := self._numberer.resend(datagram[0])):
                self.counts["resent"] += 1
                self._transmit(again, now)
            elif asker[0] == self._peer[0]:
                self._wishes.take(datagram, now)

    def tick(self, now: float) -> None:
        if (seconds := self._route.keep_alive_seconds) and now - self._sent_at >= seconds:
            self._transmit(self._numberer.packet(KEEP_ALIVE), now)

    def _transmit(self, packet: bytes, now: float) -> None:
        self._sent_at = now
        try:
            self.socket.sendto(packet, self._peer)
            self.counts["packets"] += 1
        except OSError as error:
            cause = "the link is too slow" if error.errno == errno.EAGAIN else error.strerror
            self._failure = f"cannot send to {self.name}: {cause}", now
            self.counts["unsent"] += 1
