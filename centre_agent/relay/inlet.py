"""One port on which WIN packets come in."""

import ipaddress
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from centre_agent.config.win import WinPort, WinSettings, numbers_of
from centre_agent.earth.zones import zone
from centre_agent.formats.win import LocalClock
from centre_agent.relay.packets import KEEP_ALIVE, MARK, Tracker, channel_request
from centre_agent.relay.sockets import Peer, resolve
from native import win
from native.win import Batch, Form, Indexer
from protocol.token_bucket import TokenBucket

_MOST_SENDERS = 10_000
_LEAST_BYTES = 16  # of a packet with samples
_REQUEST_SECONDS = 1.0
_MOST_ASKS, _ASK_SECONDS = 2000, 0.1  # for resends; more would keep the relay from its ports


class Inlet:
    """It does no I/O: datagrams go in, and blocks and replies come out."""

    def __init__(self, settings: WinPort, usual: WinSettings) -> None:
        self.settings, self.scope = settings, settings.network or usual.network
        self.counts = Counter[str]()
        self._clock = LocalClock(zone(settings.timezone or usual.timezone))
        self._allowed = [ipaddress.ip_network(text) for text in settings.allow]
        self._is_allowed = lru_cache(_MOST_SENDERS)(self._check)
        self._trackers: dict[Peer, Tracker] = {}
        self._waiting: dict[Peer, None] = {}  # in the order of their turns
        self._asks = TokenBucket(_MOST_ASKS, _ASK_SECONDS)
        self._rates = np.zeros(win.NUMBERS, np.uint32)
        self._asked = settings.request_from and resolve(settings.request_from)[1]
        self._request_at = 0.0

    def receive(self, datagrams: Iterable[tuple[bytes, Peer]]) -> Batch:
        """The blocks that they carry, with their seconds in UTC."""
        bodies = [datagram for datagram, sender in datagrams if self._admit(datagram, sender)]
        data, at = b"".join(bodies), 0
        indexer = Indexer(data, len(data) // 4 + 2 * len(bodies))
        for body in bodies:
            faults, is_old = indexer.faults, body[2] < MARK
            form, header = (Form.OLD, 2) if is_old else (Form.PACKET, 3)  # two numbers, and MARK
            indexer.scan(form, at + header, at + len(body))
            at += len(body)
            if indexer.faults > faults:
                self.counts["malformed"] += 1
        batch = indexer.batch
        return self._clock.to_utc(batch.where(win.trusted(batch.blocks, self._rates)))

    def replies(self, now: float) -> Iterator[tuple[bytes, Peer]]:
        for sender in list(self._waiting):
            if self._asks.is_spent(now):
                break
            tracker = self._trackers[sender]
            requests = list(tracker.requests(now))
            self._asks.spend(now, len(requests))
            yield from ((request, sender) for request in requests if self.settings.resend)
            self.counts.update(missed=tracker.missed, recovered=tracker.recovered)
            tracker.missed = tracker.recovered = 0
            del self._waiting[sender]
            if tracker.is_waiting:
                self._waiting[sender] = None
        if self._asked and now >= self._request_at:
            self._request_at = now + _REQUEST_SECONDS
            for part in channel_request(numbers_of(self.settings.request)):
                yield part, self._asked

    def _admit(self, datagram: bytes, sender: Peer) -> bool:
        """Tells whether it has seconds."""
        if self._allowed and not self._is_allowed(sender[0]):
            self.counts["strangers"] += 1
            return False
        self.counts["packets"] += 1
        is_keep_alive = datagram[2:] == KEEP_ALIVE
        if len(datagram) < _LEAST_BYTES and not is_keep_alive:
            self.counts["malformed"] += 1
            return False
        if (tracker := self._trackers.get(sender)) is None:
            if len(self._trackers) >= _MOST_SENDERS:
                self._waiting.pop(oldest := next(iter(self._trackers)), None)
                del self._trackers[oldest]
            tracker = self._trackers[sender] = Tracker()
        tracker.arrived(datagram[0], datagram[1])
        if tracker.is_waiting:
            self._waiting[sender] = None
        if datagram[2] > MARK:
            self.counts["keep-alives" if is_keep_alive else "of other kinds"] += 1
        return datagram[2] <= MARK

    def _check(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self._allowed)
