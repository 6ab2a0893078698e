"""The relay's process. Its main thread only moves packets; disks and the database have others."""

import logging
import selectors
import socket
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from centre_agent.home import Home
from centre_agent.relay import dialup, recorder, rules, sockets
from centre_agent.relay.channels import MOST_CHANNELS, Channels
from centre_agent.relay.inlet import Inlet
from centre_agent.relay.outlet import Outlet
from centre_agent.relay.route import LiveRoute
from centre_agent.relay.tables import Tables
from native.win import Batch, Seen
from native.win_pack import MAX_RATE
from protocol.host.tasks import Routine, Tasks

log = logging.getLogger(__name__)

_ROUND = 0.01  # seconds for which packets gather, so that each round's cost is shared
_IDLE = 0.05
_MEMORY = 1800.0  # seconds, at least, for which a second is known to have come
_SILENT = 60.0  # seconds without data, after which a port is a trouble


class Hub:
    def __init__(self, home: Home) -> None:
        settings = home.settings.win
        self._inlets: dict[socket.socket, Inlet] = {}
        for port in settings.port:
            udp = sockets.listening(port.listen, port.interface, shared=port.shared)
            self._inlets[udp] = Inlet(port, settings)
        self._seen = {inlet.scope: Seen() for inlet in self._inlets.values()}
        self._tables = Tables(home, list(self._seen))
        self._channels = Channels(self._tables.numberings)
        self._routes = [LiveRoute(each, settings.timezone) for each in rules.set_up(home)]
        self._outlets = [outlet for route in self._routes for outlet in route.outlets]
        self._errands: deque[Callable[[float], None]] = deque()  # from the other threads
        self._recorder = recorder.Recorder(home, self._channels, self._resample)
        self._recorder.recover(
            lambda scope, batch: scope in self._seen and self._seen[scope].admit(batch.blocks)
        )
        self._heard_at = dict.fromkeys(self._inlets.values(), time.monotonic())
        self._routines = [
            Routine("recording WIN", self._recorder.step, recorder.STEP_SECONDS, longest=1),
            Routine("syncing the live log", self._recorder.sync, 1),
            Routine("the channel tables", partial(self._tables.refresh, self._channels), 2),
        ]
        self._dialup = None
        if routes := [route for route in self._routes if route.rules.route.dialup]:
            self._dialup = dialup.DialupRelay(home, routes, self._send_later)
            self._routines.append(Routine("relaying calls", self._dialup.step, dialup.STEP_SECONDS))
        for udp, inlet in self._inlets.items():
            log.info("receiving WIN on %s:%d as %s", *udp.getsockname()[:2], inlet.scope)

    def run(self, stopped: threading.Event) -> None:
        sys.setswitchinterval(0.001)  # how long another thread can keep a packet waiting
        tasks, age_at = Tasks(self._routines), time.monotonic() + _MEMORY
        with selectors.DefaultSelector() as selector:
            for udp, inlet in self._inlets.items():
                selector.register(udp, selectors.EVENT_READ, partial(self._receive, udp, inlet))
            for outlet in self._outlets:
                selector.register(outlet.socket, selectors.EVENT_READ, outlet.listen)
            try:
                while not stopped.is_set():
                    ready, now = selector.select(_IDLE), time.monotonic()
                    for key, _ in ready:
                        key.data(now)
                    self._tick(now)
                    if now > age_at:
                        age_at = now + _MEMORY
                        for seen in self._seen.values():
                            seen.age()
                    time.sleep(max(now + _ROUND - time.monotonic(), 0))
                for udp, inlet in self._inlets.items():
                    self._receive(udp, inlet, time.monotonic())
            finally:
                tasks.stop()
                self._recorder.close()
                self._tick(time.monotonic())
                self._tables.refresh(self._channels)
                if self._dialup:
                    self._dialup.note()

    def troubles(self) -> dict[str, str]:
        now, kept = time.monotonic(), self._recorder
        backoffs = (*(routine.backoff for routine in self._routines), *kept.backoffs.values())
        found = {backoff.name: backoff.trouble for backoff in backoffs}
        found |= {route.rules.name: route.rules.trouble for route in self._routes}
        found |= {outlet.name: outlet.trouble(now) for outlet in self._outlets}
        found |= {"unlisted": self._tables.trouble}
        for inlet, heard_at in self._heard_at.items():
            if now - heard_at > _SILENT:
                found[inlet.settings.listen] = f"no WIN data comes on {inlet.settings.listen}"
        if kept.dropped:
            found["dropped"] = "live WIN data has been lost, as the disk did not take it"
        if self._channels.refused:
            found["refused"] = (
                f"WIN channels beyond {MOST_CHANNELS:,}, or over {MAX_RATE:,} Hz, are refused"
            )
        return {name: text for name, text in found.items() if text}

    def counts(self) -> dict[str, dict[str, int]]:
        left_out = sum(writer.left_out for _, writer in self._recorder.minutes)
        own = {"channels": len(self._channels.known), "late": self._recorder.packer.late}
        sent: dict[str, Counter[str]] = {}
        for outlet in self._outlets:
            sent.setdefault(f"WIN to {outlet.name}", Counter()).update(dict(outlet.counts))
        return {
            **{f"WIN on {inlet.settings.listen}": dict(inlet.counts) for inlet in self._heard_at},
            **sent,
            "WIN": own | {"not in minute files": left_out, "dropped": self._recorder.dropped},
        }

    def _receive(self, udp: socket.socket, inlet: Inlet, now: float) -> None:
        batch = inlet.receive(sockets.waiting(udp))
        self._reply(udp, inlet, now)
        if not len(batch.blocks):
            return
        self._heard_at[inlet] = now
        # Only what is new goes on, which is also why two centres cannot loop.
        is_new = self._seen[inlet.scope].admit(batch.blocks)
        fresh = self._channels.name(inlet.scope, batch.where(is_new))
        inlet.counts.update(
            seconds=len(fresh.blocks), duplicates=len(batch.blocks) - len(fresh.blocks)
        )
        if len(fresh.blocks):
            for route in self._routes:
                route.learn(self._channels.known)
                route.forward(fresh, now)
            self._recorder.put(inlet.scope, fresh)

    def _reply(self, udp: socket.socket, inlet: Inlet, now: float) -> None:
        for datagram, peer in inlet.replies(now):
            with suppress(OSError):
                udp.sendto(datagram, peer)

    def _tick(self, now: float) -> None:
        for udp, inlet in self._inlets.items():
            self._reply(udp, inlet, now)
        while self._errands:
            self._errands.popleft()(now)
        for outlet in self._outlets:
            outlet.tick(now)
        if self._tables.numberings is not self._channels.numberings:
            self._channels.renumber(self._tables.numberings)

    def _resample(self, ordered: Batch) -> None:
        for route in self._routes:
            if route.rules.route.rates:
                self._errands.extend(partial(route.send, made) for made in route.resample(ordered))

    def _send_later(self, outlet: Outlet, batch: Batch) -> None:
        def send(now: float) -> None:
            for seen in self._seen.values():  # in case it comes back
                seen.admit(batch.blocks)
            outlet.send(batch, now)

        self._errands.append(send)
